"""Digests that say whether a stored figure still holds."""

import hashlib
import json
from functools import cache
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
    """Of each file that a part's `path` or `weights` names: training again changes the file, not its name."""
    if not isinstance(settings, dict):
        return []
    path = settings.get("path", settings.get("weights"))
    is_file = "_target_" in settings and isinstance(path, str) and Path(path).is_file()
    own = [file_digest(Path(str(path)))] if is_file else []
    return own + [digest for part in settings.values() for digest in weights_fingerprint(part)]
