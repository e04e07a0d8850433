"""Digests that say whether a stored figure still holds."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from torch import Tensor

from ..io.records import file_digest

_PACKAGE = Path(__file__).parents[1]
_DIGITS = 16
_WEIGHTS_SUFFIXES = (".safetensors", ".pth", ".pt", ".ckpt", ".npy", ".npz")

_SOLVER_PACKAGES = ("ops", "blur", "solvers", "priors", "networks", "nonblind", "weights")
SOLVER_CODE = (*_SOLVER_PACKAGES, "evaluation/alignment.py")
_SCORING = ("cases", "metrics", "pictures", "picture_metrics", "picture_protocols", "scoring", "ssim")
BENCHMARK_CODE = (
    *SOLVER_CODE,
    *(f"evaluation/{name}.py" for name in _SCORING),
    *("search", "correspondence", "methods", "overlays", "api.py", "arguments.py", "pipeline"),
)


def fingerprint(*parts: object) -> str:
    """Of tensors, and of anything that JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Tensor):
            digest.update(str(tuple(part.shape)).encode() + part.detach().cpu().numpy().tobytes())
        else:
            digest.update(json.dumps(part, sort_keys=True).encode() + b"\n")
    return digest.hexdigest()[:_DIGITS]


@cache
def code_fingerprint(parts: tuple[str, ...]) -> str:
    """Of the source and weights in these parts of the package, which a checkout edits under one version."""
    digest = hashlib.sha256()
    for part in parts:
        for file in [_PACKAGE / part, *sorted((_PACKAGE / part).rglob("*"))]:
            if file.suffix in (".py", ".safetensors"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:_DIGITS]


def weights_fingerprint(settings: object) -> list[str]:
    """Of the weights files that a config's parts name, and of the user's own code that they run.

    Training again or editing changes such a file, and not its name.
    """
    if not isinstance(settings, dict | list):
        return []
    digests = []
    if isinstance(settings, dict) and "_target_" in settings:
        named = [
            Path(value)
            for key, value in settings.items()
            if isinstance(value, str) and (key in ("path", "weights") or value.endswith(_WEIGHTS_SUFFIXES))
        ]
        digests = [file_digest(file) for file in named if file.is_file()]
        digests += map(file_digest, _user_sources(str(settings["_target_"])))
    parts = settings.values() if isinstance(settings, dict) else settings
    return digests + [digest for part in parts for digest in weights_fingerprint(part)]


def _user_sources(target: str) -> list[Path]:
    """The user's files that importing `target` can run, found by reading their import statements."""
    sources: list[Path] = []
    names = [target]
    while names:
        for file, package in _user_modules(names.pop()):
            if file not in sources:
                sources.append(file)
                names += _imported_names(file, package)
    return sources


def _user_modules(name: str) -> Iterator[tuple[Path, str]]:
    """The file and the package of each module along a dotted name, unless it is ours or a library's."""
    words, spec = name.split("."), None
    with suppress(ImportError, ValueError):
        spec = find_spec(words[0])  # imports nothing, for a name with no dot
    for depth in range(1, len(words) + 1):
        if spec is None or _is_installed(spec):
            return
        folders = list(spec.submodule_search_locations or ())
        if spec.has_location:
            yield Path(str(spec.origin)), ".".join(words[: depth if folders else depth - 1])
        spec = PathFinder.find_spec(words[depth], folders) if depth < len(words) else None


def _is_installed(spec: ModuleSpec) -> bool:
    file = Path(spec.origin or "")
    homes = (_PACKAGE, Path(sys.prefix, "lib"), Path(sys.base_prefix, "lib"))
    return any(map(file.is_relative_to, homes)) or "site-packages" in file.parts


def _imported_names(file: Path, package: str) -> Iterator[str]:
    """A file that imports by computed names, as a registry does, is taken to import all those beside it."""
    with suppress(SyntaxError, ValueError, ImportError):  # compiled, or faulty: importing it will say so
        source = file.read_bytes()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
        if b"import_module" in source or b"__import__" in source:
            yield from (f"{package}.{other.stem}".lstrip(".") for other in sorted(file.parent.glob("*.py")))
