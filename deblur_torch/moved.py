"""Modules that have moved stay importable where they were, for programs and for saved configs."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "evaluation.page": "evaluation.report.page",
    "evaluation.plots": "evaluation.report.plots",
    "evaluation.summary": "evaluation.report.summary",
    "methods.gradient_fit": "methods.steps.gradient_fit",
    "methods.l0": "methods.steps.l0",
    "methods.weighted_fit": "methods.steps.weighted_fit",
    "tasks.deblur": "tasks.photos.task",
    "tasks.photo_batch": "tasks.photos.batch",
    "tasks.photo_check": "tasks.photos.check",
    "tasks.photo_console": "tasks.console",
    "tasks.photo_demo": "tasks.photos.demo",
}
_PREFIX = f"{__package__}."


class MovedModules:
    """A finder and loader for `sys.meta_path`, which imports nothing until an old name is asked for."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)])
