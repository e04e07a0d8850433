"""Every released module, name, argument and config key that has another name today, or none.

Nothing else in the package knows of them. Programs, saved configs and command lines all come through here.
"""

import inspect
import re
import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MOVED = {
    "evaluation.page": "evaluation.report.page",
    "evaluation.plots": "evaluation.report.plots",
    "evaluation.summary": "evaluation.report.summary",
    "methods.auto.lamps": "methods.auto.highlights",
    "methods.auto.scouts": "methods.auto.candidates",
    "methods.auto.verdict": "methods.auto.decision",
    "methods.gradient_fit": "methods.steps.gradient_fit",
    "methods.l0": "methods.steps.l0",
    "methods.weighted_fit": "methods.steps.weighted_fit",
    "tasks.deblur": "tasks.photos.task",
    "tasks.photo_batch": "tasks.photos.batch",
    "tasks.photo_check": "tasks.photos.check",
    "tasks.photo_console": "tasks.console",
    "tasks.photo_demo": "tasks.photos.demo",
}

# By today's module: a name in it, or an argument or attribute of one, as `Owner.name`.
RENAMED = {
    "correspondence.flow": {"Flow.stiffness": "smoothness"},
    "methods.auto.candidates": {"Lead": "Candidate", "Scout": "Proposer"},
    "methods.auto.decision": {"Verdict": "Decision"},
    "methods.auto.frames": {"rung": "frame_size"},
    "methods.auto.highlights": {"without_lamps": "without_highlights"},
    "methods.auto.method": {
        "Auto.scouts": "proposers",
        "Auto.verdict": "decision",
        "Auto.lamp_margin": "highlight_margin",
    },
    "methods.auto.refinement": {
        "Heat": "Shortlist",
        "Refinement.heat": "shortlist",
        "Refinement.climb": "upscale",
        "Refinement.settle": "subpixel",
        "Refinement.stiffness": "proximal_weight",
    },
    "methods.auto.sizing": {"SizeFinder.scout": "proposer"},
    "methods.batches": {"share": "progress_span"},
    "nonblind.robust": {"Robust.stiffness": "admm_penalty", "Robust.lamp_tolerance": "highlight_tolerance"},
    "priors.spectrum": {"SpectrumModel.polish.stiffness": "proximal_weight"},
    "tasks.sharding": {"ends_the_job": "interruptions:ends_the_job"},
}

# A word of a config key, after the word before it, or after any if that is None.
KEYS = {
    (None, "scouts"): "proposers",
    (None, "scout"): "proposer",
    (None, "verdict"): "decision",
    (None, "heat"): "shortlist",
    (None, "climb"): "upscale",
    (None, "settle"): "subpixel",
    (None, "lamp_margin"): "highlight_margin",
    (None, "lamp_tolerance"): "highlight_tolerance",
    ("flow", "stiffness"): "smoothness",
    ("finish", "stiffness"): "proximal_weight",
    ("refine", "stiffness"): "proximal_weight",
    ("nonblind", "stiffness"): "admm_penalty",
}

RETIRED = {
    "method.image_step.small_below": "one tolerance serves photos of every size",
    "method.image_step.small_slack": "one tolerance serves photos of every size",
    "method.decision.recheck": "the fitted judge has taken the place of that check",
    "method.retry_below": "method.second_above says when a second size is tried",
    # A solver inside another gets that one's noise and tiles.
    **{
        f"nonblind.{part}.{key}": f"nonblind.{key} sets it for every part"
        for part, keys in {
            "detail": ("noise", "least_noise", "tile_size"),
            "guided": ("noise", "least_noise", "tile_size"),
            "learned": ("noise", "tile_size"),
            "highlights.solver": ("noise", "least_noise"),
        }.items()
        for key in keys
    },
    "method.latent_step.solver.noise": "noise sets it for every part",
    "method.latent_step.solver.least_noise": "this solver gets the method's noise as it is",
}

_PREFIX = f"{__package__}."


def current_key(key: str) -> str:
    """For a key of the method or the solver, such as `+method.scouts.bold.reach` or `method/scout@…`."""
    parts = re.split(r"([+~./@])", key)
    words = parts[::2]
    if next(filter(None, words), None) in ("method", "nonblind"):
        parts[2::2] = map(current_word, words[:-1], words[1:])
    return "".join(parts)


def current_word(parent: str, word: str) -> str:
    return KEYS.get((parent, word)) or KEYS.get((None, word), word)


def retirement_note(key: str) -> str | None:
    """For a key such as `method.verdict.recheck.rounds` or `method/image_step@method.verdict.recheck.x`."""
    place = key.lstrip("+~").rpartition("@")[2]
    for retired, reason in RETIRED.items():
        if f"{current_key(place)}.".startswith(f"{retired}."):
            return f"{place} has no effect: {reason}"
    return None


class AliasFinder:
    """For `sys.meta_path`. It imports nothing until a module is asked for."""

    def find_spec(self, name: str, path: Any = None, *_: object) -> ModuleSpec | None:
        own = name.removeprefix(_PREFIX) if name.startswith(_PREFIX) else None
        if own in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if own in RENAMED else None
        if spec is not None and spec.origin is not None:
            spec.loader = _WithAliases(name, spec.origin)
        return spec

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)])


class _WithAliases(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for released, current in RENAMED[self.name.removeprefix(_PREFIX)].items():
            match released.split("."):
                case [name]:
                    home, _, current = current.rpartition(":")
                    setattr(module, name, getattr(import_module(_PREFIX + home) if home else module, current))
                case [owner, name]:
                    _alias_setting(getattr(module, owner), name, current)
                case [owner, method, name]:
                    _alias_argument(getattr(module, owner), method, name, current)
        if self.name.endswith("auto.decision"):
            _accept_recheck(module.Decision)


def _accept_recheck(owner: Any) -> None:
    """`Verdict(recheck, doubt_below, spare_sharp)` gets the packaged judge and weights."""
    initialise = owner.__init__

    @wraps(initialise)
    def call(self: Any, *args: Any, **kwargs: Any) -> None:
        given = dict(zip(("recheck", "doubt_below", "spare_sharp"), args, strict=False)) | kwargs
        if len(args) <= 3 and "help_weights" not in given and given.pop("recheck", None) is not None:
            config = import_module(f"{_PREFIX}config")
            packaged = config.build(config.compose("method", "auto").decision)
            names = list(inspect.signature(initialise).parameters)[1:]
            args, kwargs = (), {name: getattr(packaged, name) for name in names} | given
        initialise(self, *args, **kwargs)

    owner.__init__ = call


def _alias_argument(owner: type, method: str, released: str, current: str) -> None:
    function: Callable[..., Any] = getattr(owner, method)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **{current if name == released else name: own for name, own in kwargs.items()})

    assert current in inspect.signature(function).parameters
    setattr(owner, method, call)


def _alias_setting(owner: Any, released: str, current: str) -> None:
    """A module stores its parts through `__setattr__`, which no property's setter would see."""
    assign = owner.__setattr__
    owner.__setattr__ = lambda self, name, value: assign(self, current if name == released else name, value)
    setattr(owner, released, property(lambda self: getattr(self, current)))
    _alias_argument(owner, "__init__", released, current)
