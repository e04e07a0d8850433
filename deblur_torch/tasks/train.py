"""Train a model on a folder of sharp photos, or on a data set of pairs."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple, cast

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from .. import config
from ..config.checks import require_above, require_choice, require_count, require_flag
from ..config.kinds import check_kinds
from ..evaluation.datasets import load_cases
from ..evaluation.fingerprints import fingerprint
from ..interruptions import is_out_of_memory
from ..io.records import file_digest
from ..progress import Progress, ignore_progress
from ..randomness import seeded
from ..training.engine import PRECISIONS, Engine
from ..training.loop import Training
from ..training.pairs import CasePairs, pair_at
from ..training.photos import SHORTEST_SIDE, read_folder
from ..training.run_files import Report, RunFiles
from ..training.splits import clips_of, hold_out, read_usable, series_of
from ..training.trainee import Trainee
from .console import progress_bar, say
from .usage import usage_line

# The keys of models and data sets that older checkpoints lack, with their defaults.
_ADDED_KEYS = {"start": None, "frozen": None, "estimator": "estimator", "objects": 0, "depth": False}
# As torch reports a worker that ran out of memory.
_LOST_WORKER = ("killed by signal: Killed", "shared memory")


class _Data(NamedTuple):
    kind: str
    fitted: Sequence[Any]
    held_out: Sequence[Any]
    describe: Callable[[], list[Any]]  # the same on any machine, wherever the files lie
    skipped: list[str]
    photos: Sequence[torch.Tensor] = ()

    @property
    def validated_on(self) -> str:
        return f"on the training {self.kind}" if self.held_out is self.fitted else "held out"


def check(cfg: DictConfig) -> None:
    if "model" not in cfg:
        raise ValueError(f"task=train needs model=, one of {', '.join(config.options('model'))}")
    if "_target_" not in cfg.model:
        raise ValueError("the model's YAML needs a _target_, such as deblur_torch.training.PairTrainee")
    has_pairs = cfg.input is None and cfg.dataset.get("name") != config.default_option("dataset")
    if not has_pairs and (cfg.input is None or not Path(str(cfg.input)).is_dir()):
        given = ", or a dataset= of pairs" if cfg.input is None else f", and {cfg.input} is no folder"
        raise ValueError(f"task=train needs input=, a folder of sharp photos{given}")
    task = cfg.task
    require_count(**{"task.checkpoint_every": task.checkpoint_every})
    require_count(2, **{"task.hold_out_every": 2 if task.hold_out_every is None else task.hold_out_every})
    require_count(0, seed=cfg.seed, **{"task.workers": 0 if task.workers == "auto" else task.workers})
    require_above(0, **{"task.max_gigabytes": task.max_gigabytes})
    require_choice(PRECISIONS, **{"task.precision": task.precision})
    require_flag(**{"task.tensorboard": task.tensorboard})


def run(cfg: DictConfig, output: Path, device: torch.device) -> float | None:
    """Returns the best checkpoint's cost, for a sweeper."""
    try:
        return _train(cfg, output, device)
    except (RuntimeError, MemoryError) as error:
        if not is_out_of_memory(error) and not any(sign in str(error) for sign in _LOST_WORKER):
            raise
        sizes = " or ".join(f"model.{key}={cfg.model[key]}" for key in ("batch", "patch") if key in cfg.model)
        fewer = "" if is_out_of_memory(error) else ", or task.workers"
        raise ValueError(
            f"out of memory while training on {device}: lower {sizes or 'the batch'}{fewer}"
        ) from error


def _train(cfg: DictConfig, output: Path, device: torch.device) -> float | None:
    settings = cast(dict[str, Any], OmegaConf.to_container(cfg.model, resolve=True))
    chosen = HydraConfig.get().runtime.choices.get("model") if HydraConfig.initialized() else None
    name = str(settings.pop("name", None) or Path(chosen or "model").name)
    trainee, task = _build(settings, cfg.seed), cfg.task
    engine = Engine(device, task.precision)
    tell = say if engine.rank == 0 else lambda line: None
    files = RunFiles(output, name)
    skipped = engine.on_first(lambda: stored.skipped if (stored := files.read()) else [])
    if cfg.input is None:
        data = _pairs(cfg, trainee, name, engine, skipped, lambda reason: tell(f"skipped: {reason}"))
    else:
        data = _photos(cfg, skipped, lambda reason: tell(f"skipped: {reason}"))

    def identify(version: int) -> list[str]:
        if version > 1:
            given = {key: value for key, value in settings.items() if value is not None}
            return [fingerprint(given, cfg.seed, task.hold_out_every, data.describe())]
        older = _as_released(settings)
        return [fingerprint(each, cfg.seed, task.hold_out_every, *data.photos) for each in (settings, older)]

    files.identify, files.skipped = identify, data.skipped
    with Training(trainee, files, engine, cfg.seed, task.workers, task.tensorboard) as training:
        processes = f", in {engine.size} processes" * (engine.size > 1)
        resumed = f", from step {training.done}" * (training.done > 0)
        sizes = f"{len(data.fitted)} {data.kind}, validated on {len(data.held_out)}"
        tell(f"{name}: {trainee.steps} steps on {sizes}{processes}{resumed}")
        torch.set_flush_denormal(True)  # they slow a CPU's convolutions
        training.callback(torch.set_flush_denormal, False)
        if trainee.has_baseline and not training.done:
            tell(f"before training; {data.validated_on}: {_figures(training.baseline(data.held_out))}")
        with progress_bar(name, "training") if engine.rank == 0 else nullcontext(ignore_progress) as show:
            for report in training.run(data.fitted, data.held_out, task.checkpoint_every):
                show(Progress("training", report.step / trainee.steps))
                if report.step == training.done:
                    figures = _figures(report.validation)
                    tell(f"{_progress(report, trainee.steps)}; {data.validated_on}: {figures}")
    tell(f"wrote {files.weights}")
    if usage := usage_line(cfg, trainee, files.weights):
        tell(usage)
    return min(training.costs(), default=None)


def _as_released(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if (key, value) not in _ADDED_KEYS.items()}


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


def _photos(cfg: DictConfig, skipped: list[str], on_skip: Callable[[str], None]) -> _Data:
    photos, skipped = read_folder(Path(str(cfg.input)), on_skip, cfg.task.max_gigabytes, skipped)
    fitted = held_out = pixels = list(photos.values())
    if (every := cfg.task.hold_out_every) and len(pixels) > 1:
        fitted, held_out = hold_out(pixels, clips_of(photos), every)
    elif every and max(pixels[0].shape) >= 4 * SHORTEST_SIDE:  # a quarter of the only photo
        longer = 1 + (pixels[0].shape[2] > pixels[0].shape[1])
        held_out, fitted = ([part] for part in pixels[0].tensor_split([max(pixels[0].shape) // 4], longer))
    return _Data("photos", fitted, held_out, lambda: list(map(file_digest, photos)), skipped, pixels)


def _pairs(
    cfg: DictConfig,
    trainee: Trainee,
    name: str,
    engine: Engine,
    skipped: list[str],
    on_skip: Callable[[str], None],
) -> _Data:
    if not trainee.takes_pairs:
        raise ValueError(
            f"{name} learns from sharp photos in input=, and takes no dataset=."
            " Pairs train model=network, field, method, estimator or solver"
        )
    cases = load_cases(cfg.dataset, "train")
    if alone := [case.name for case in cases if not case.has_sharp]:
        raise ValueError(f"training on dataset= needs pairs, and {alone[0]} has no sharp picture")

    def check(index: int) -> None:
        pair_at(CasePairs(cases), index, trainee.smallest_side)

    stored = {case.name: index for index, case in enumerate(cases) if case.files}
    reasons = engine.on_first(lambda: read_usable(stored, check, skipped)[1])
    if not (cases := [case for case in cases if case.name not in reasons]):
        raise ValueError(f"no pair can be trained on: {next(iter(reasons.values()))}")
    for reason in reasons.values():
        on_skip(reason)

    def describe() -> list[Any]:
        files = list(dict.fromkeys(file for case in cases for file in case.files))
        settings = cast(dict[str, Any], OmegaConf.to_container(cfg.dataset, resolve=True))
        paths = [key for key, value in settings.items() if files and value and Path(str(value)).exists()]
        rest = {key: value for key, value in _as_released(settings).items() if key not in paths}
        return [rest, [case.name for case in cases], *map(file_digest, files)]

    fitted = held_out = CasePairs(cases)
    if (every := cfg.task.hold_out_every) and len(cases) > 1:
        # A case's files are the blurred picture and then the sharp one, which several cases may share.
        clips: list[Hashable] = [series_of(case.files[:2][-1]) if case.files else case.name for case in cases]
        fitted, held_out = map(CasePairs, hold_out(cases, clips, every))
    return _Data("pairs", fitted, held_out, describe, list(reasons))


def _progress(report: Report, steps: int) -> str:
    return f"[{report.step}/{steps}] {report.seconds / 60:.1f} min, loss {_number(report.loss)}"


def _figures(figures: dict[str, float]) -> str:
    return ", ".join(f"{key} {_number(value)}" for key, value in figures.items())


def _number(value: float) -> str:
    return f"{value:.3f}" if abs(value) >= 1 else f"{value:#.4g}"
