"""Train a model on a folder of sharp photos, or on a data set of pairs."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple, cast

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from .. import config
from ..config.checks import require_above, require_choice, require_count
from ..config.kinds import check_kinds
from ..evaluation.datasets import load_cases
from ..evaluation.fingerprints import fingerprint
from ..io.records import file_digest
from ..progress import Progress, ignore_progress
from ..randomness import seeded
from ..training.engine import PRECISIONS, Engine
from ..training.loop import Training
from ..training.pairs import CasePairs
from ..training.photos import checked_pixels, hold_out, read_folder
from ..training.run_files import Report, RunFiles
from ..training.trainee import Trainee
from .console import progress_bar, say

# The keys that checkpoints of version 1 may lack, with the values that a command leaves them at.
_ADDED_KEYS = {"start": None, "frozen": None, "estimator": "estimator"}


class _Data(NamedTuple):
    kind: str
    fitted: Sequence[Any]
    held_out: Sequence[Any]
    describe: Callable[[], list[Any]]  # the same on any machine, wherever the files lie
    photos: Sequence[torch.Tensor] = ()


def check(cfg: DictConfig) -> None:
    if "model" not in cfg:
        raise ValueError(f"task=train needs model=, one of {', '.join(config.options('model'))}")
    if "_target_" not in cfg.model:
        raise ValueError("the model's YAML needs a _target_, such as deblur_torch.training.PairTrainee")
    has_pairs = cfg.input is None and cfg.dataset.get("name") != config.default_option("dataset")
    if not has_pairs and (cfg.input is None or not Path(str(cfg.input)).is_dir()):
        given = ", or a dataset= of pairs" if cfg.input is None else f", and {cfg.input} is no folder"
        raise ValueError(f"task=train needs input=, a folder of sharp photos{given}")
    task = _task_settings(cfg)
    require_count(**{"task.checkpoint_every": task.checkpoint_every})
    require_count(2, **{"task.hold_out_every": 2 if task.hold_out_every is None else task.hold_out_every})
    require_count(0, seed=cfg.seed, **{"task.workers": 0 if task.workers == "auto" else task.workers})
    require_above(0, **{"task.max_gigabytes": task.max_gigabytes})
    require_choice(PRECISIONS, **{"task.precision": task.precision})
    if not isinstance(task.tensorboard, bool):
        raise ValueError(f"task.tensorboard must be true or false, got {task.tensorboard!r}")


def run(cfg: DictConfig, output: Path, device: torch.device) -> float | None:
    """Returns the best checkpoint's cost, for a sweeper."""
    settings = cast(dict[str, Any], OmegaConf.to_container(cfg.model, resolve=True))
    chosen = HydraConfig.get().runtime.choices.get("model") if HydraConfig.initialized() else None
    name = str(settings.pop("name", None) or Path(chosen or "model").name)
    trainee, task = _build(settings, cfg.seed), _task_settings(cfg)
    engine = Engine(device, task.precision)
    tell = say if engine.rank == 0 else lambda line: None
    data = _pairs(cfg, trainee, name) if cfg.input is None else _photos(cfg, tell)

    def identify(version: int) -> list[str]:
        if version > 1:
            given = {key: value for key, value in settings.items() if value is not None}
            return [fingerprint(given, cfg.seed, task.hold_out_every, data.describe())]
        older = {key: value for key, value in settings.items() if (key, value) not in _ADDED_KEYS.items()}
        return [fingerprint(each, cfg.seed, task.hold_out_every, *data.photos) for each in (settings, older)]

    files = RunFiles(output, name, identify)
    with Training(trainee, files, engine, cfg.seed, task.workers, task.tensorboard) as training:
        processes = f", in {engine.size} processes" * (engine.size > 1)
        resumed = f", from step {training.done}" * (training.done > 0)
        sizes = f"{len(data.fitted)} {data.kind}, validated on {len(data.held_out)}"
        tell(f"{name}: {trainee.steps} steps on {sizes}{processes}{resumed}")
        torch.set_flush_denormal(True)  # they slow a CPU's convolutions
        training.callback(torch.set_flush_denormal, False)
        if trainee.has_baseline and not training.done:
            tell(f"before training; {_held_out(training.baseline(data.held_out))}")
        with progress_bar(name, "training") if engine.rank == 0 else nullcontext(ignore_progress) as show:
            for report in training.run(data.fitted, data.held_out, task.checkpoint_every):
                show(Progress("training", report.step / trainee.steps))
                if report.step == training.done:
                    tell(_line(report, trainee.steps))
    tell(f"wrote {files.weights}")
    return min(trainee.cost(report.validation) for report in training.history)


def _task_settings(cfg: DictConfig) -> DictConfig:
    """A saved config may lack the newer keys."""
    packaged = OmegaConf.load(config.CONFIG_DIR / "task" / "train.yaml")
    return cast(DictConfig, OmegaConf.merge(packaged, OmegaConf.to_container(cfg.task, resolve=True) or {}))


def _build(settings: dict[str, Any], seed: int) -> Trainee:
    node = OmegaConf.create({**settings})
    check_kinds("model", node)
    with seeded(seed):
        trainee = config.build(node)
    if not isinstance(trainee, Trainee):
        raise ValueError(
            f"model._target_ must be a trainee, such as deblur_torch.training.PairTrainee, and"
            f" {settings['_target_']} is none: a network goes under model.network"
        )
    return trainee


def _photos(cfg: DictConfig, tell: Callable[[str], None]) -> _Data:
    task = _task_settings(cfg)
    photos = read_folder(Path(str(cfg.input)), lambda reason: tell(f"skipped: {reason}"), task.max_gigabytes)
    fitted, held_out = hold_out(pixels := list(photos.values()), task.hold_out_every)
    return _Data("photos", fitted, held_out, lambda: list(map(file_digest, photos)), pixels)


def _pairs(cfg: DictConfig, trainee: Trainee, name: str) -> _Data:
    if not trainee.takes_pairs:
        raise ValueError(f"{name} blurs sharp photos itself, so it needs input=, and takes no dataset=")
    cases = load_cases(cfg.dataset, "train")
    if alone := [case.name for case in cases if not case.has_sharp]:
        raise ValueError(f"training on dataset= needs pairs, and {alone[0]} has no sharp picture")

    def describe() -> list[Any]:
        files = list(dict.fromkeys(file for case in cases for file in case.files))
        for file in files:
            checked_pixels(file)
        settings = cast(dict[str, Any], OmegaConf.to_container(cfg.dataset, resolve=True))
        paths = [key for key, value in settings.items() if files and value and Path(str(value)).exists()]
        rest = {key: value for key, value in settings.items() if key not in paths}
        return [rest, [case.name for case in cases], *map(file_digest, files)]

    fitted, held_out = hold_out(cases, _task_settings(cfg).hold_out_every)
    return _Data("pairs", CasePairs(fitted), CasePairs(held_out), describe)


def _line(report: Report, steps: int) -> str:
    progress = f"[{report.step}/{steps}] {report.seconds / 60:.1f} min, loss {report.loss:.3f}"
    return f"{progress}; {_held_out(report.validation)}"


def _held_out(figures: dict[str, float]) -> str:
    return "held out: " + ", ".join(f"{key} {value:.3f}" for key, value in figures.items())
