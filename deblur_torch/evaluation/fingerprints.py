"""Digests that say whether a stored figure still holds."""

import hashlib
import json
import sys
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from torch import Tensor

from ..io.records import file_digest

SOLVER_CODE = ("ops", "blur", "solvers", "priors", "nonblind", "weights", "evaluation/alignment.py")
_SCORING_CODE = tuple(
    f"evaluation/{name}.py"
    for name in ("metrics", "pictures", "picture_metrics", "picture_protocols", "scoring")
)
BENCHMARK_CODE = (
    *SOLVER_CODE,
    *_SCORING_CODE,
    "search",
    "correspondence",
    "methods",
    "overlays",
    "api.py",
    "stages",
)

_PACKAGE = Path(__file__).parents[1]
_DIGITS = 16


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
    """Of each file that a part's `path` or `weights` names, and of a user's own module that it targets.

    Training again or editing changes such a file, and not its name.
    """
    if not isinstance(settings, dict):
        return []
    path = settings.get("path", settings.get("weights"))
    is_file = "_target_" in settings and isinstance(path, str) and Path(path).is_file()
    digests = [file_digest(Path(str(path)))] if is_file else []
    digests += _source_digests(str(settings.get("_target_", "")))
    return digests + [digest for part in settings.values() for digest in weights_fingerprint(part)]


def _source_digests(target: str) -> list[str]:
    """Of the file that defines `target`, unless that is ours or an installed library's. Imports nothing."""
    path, origin = None, None
    for name in target.split(".")[:-1]:
        if (spec := PathFinder.find_spec(name, path)) is None:
            break
        origin, path = spec.origin or origin, list(spec.submodule_search_locations or ())
    if origin is None or any(
        Path(origin).is_relative_to(home) for home in (_PACKAGE, sys.prefix, sys.base_prefix)
    ):
        return []
    return [] if "site-packages" in Path(origin).parts else [file_digest(Path(origin))]
