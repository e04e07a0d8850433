"""The tables that need no data set: times, and the papers' figures on scikit-image's photos."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from deblur_torch.io.records import file_digest

from .store import Store

ROOT = Path(__file__).parents[2]
_FIGURES = "docs/figures"


def _output_of(program: str, *arguments: str) -> Callable[[Store], None]:
    """In a process of its own, so that no time depends on what ran before."""

    def run() -> str:
        command = [sys.executable, "-m", f"experiments.{program}", *arguments]
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8", check=False)
        if done.returncode:
            raise ValueError(f"experiments.{program} failed")
        return done.stdout

    source = ROOT / "experiments" / f"{program}.py"
    return lambda store: print(store.kept([program, arguments, file_digest(source)], run))


PROGRAMS = {
    "speed_whole": _output_of("speed", "--tables", "whole_runs", "large_run"),
    "speed_methods": _output_of("speed", "--tables", "methods"),
    "speed_solvers": _output_of("speed", "--tables", "solvers"),
    "goldstein_figures": _output_of("goldstein_figures", _FIGURES),
    "yu_regularisers": _output_of("yu_regularisers", _FIGURES),
    "recurrence": _output_of("recurrence", _FIGURES),
}
