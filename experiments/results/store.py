"""The data sets, and each case's figures on disk, so that a run goes on where it stopped."""

import json
import random
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from deblur_torch import config
from deblur_torch.evaluation.cases import Case
from deblur_torch.evaluation.datasets import table_cases
from deblur_torch.evaluation.fingerprints import BENCHMARK_CODE, code_fingerprint, fingerprint
from deblur_torch.io.atomic import atomic_write
from deblur_torch.io.records import file_digest

from . import trials
from .trials import Figures, Trial


class Store:
    """A figure is reused only while the code, the weights, the defaults and the case's files are the same."""

    def __init__(self, data: Path, folder: Path) -> None:
        self.data, self.folder = data, folder
        sources = [*sorted(config.CONFIG_DIR.rglob("*.yaml")), Path(trials.__file__)]
        self.code = fingerprint(code_fingerprint(BENCHMARK_CODE), [file_digest(file) for file in sources])
        self.used: set[tuple[Path, ...]] = set()  # the cases that were asked for, by their files

    def cases(self, name: str, count: int | None = None, prefix: str = "") -> list[Case]:
        """Those whose names start with `prefix`, or a fixed sample of them. A larger one holds a smaller."""
        cases = [case for case in table_cases(str(self.data / name)) if case.name.startswith(prefix)]
        if not cases:
            raise ValueError(f"{self.data / name} has no case whose name starts with {prefix!r}")
        order = random.Random(0).sample(range(len(cases)), len(cases))
        return [cases[place] for place in sorted(order[:count])]

    def measure(self, trial: Trial, cases: list[Case]) -> list[Figures]:
        self.used |= {case.files for case in cases}
        return [self._one(trial, case) for case in cases]

    def kept(self, key: object, make: Callable[[], Any]) -> Any:
        """What `make` returns, or returned for this `key` before."""
        file = self.folder / self.code / f"{fingerprint(key)}.json"
        if not file.is_file():
            made = make()
            with atomic_write(file) as partial:
                partial.write_text(json.dumps({"key": key, "value": made}))
        return json.loads(file.read_text())["value"]

    def _one(self, trial: Trial, case: Case) -> Figures:
        inputs = [case.name, case.kernel_size, case.border, *map(file_digest, case.files)]
        return self.kept([type(trial).__name__, asdict(trial), inputs], lambda: trial(case))
