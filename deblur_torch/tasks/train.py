"""Fit one of the learned parts on a folder of sharp photos."""

from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf

from .. import config
from ..evaluation.fingerprints import fingerprint
from ..io.atomic import check_writable
from ..io.tables import write_rows
from ..kinds import check_kinds
from ..progress import Progress
from ..settings import require_count
from ..training.loop import Report, Training
from ..training.photos import hold_out, read_photos
from .console import progress_bar, say


def check(cfg: DictConfig) -> None:
    if "model" not in cfg:
        raise ValueError(f"task=train needs model=, one of {', '.join(config.options('model'))}")
    if cfg.input is None or not Path(str(cfg.input)).is_dir():
        given = "" if cfg.input is None else f", and {cfg.input} is no folder"
        raise ValueError(f"task=train needs input=, a folder of sharp photos{given}")
    require_count(**{"task.checkpoint_every": cfg.task.checkpoint_every})
    require_count(2, **{"task.hold_out_every": cfg.task.hold_out_every})
    require_count(0, seed=cfg.seed)


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    settings = cast(dict[str, Any], OmegaConf.to_container(cfg.model, resolve=True))
    name, node = settings.pop("name"), OmegaConf.create(settings)
    check_kinds("model", node)
    trainee = config.build(node)
    photos = read_photos(Path(str(cfg.input)), lambda reason: say(f"skipped: {reason}"))
    check_writable(output)
    identity = fingerprint(settings, cfg.seed, cfg.task.hold_out_every, *photos)
    training = Training(trainee, output / f"{name}.safetensors", identity, cfg.seed, device)
    fitted, held_out = hold_out(photos, cfg.task.hold_out_every)
    resumed = f", from step {training.done}" if training.done else ""
    say(f"{name}: {trainee.steps} steps on {len(fitted)} photos, validated on {len(held_out)}{resumed}")
    torch.set_flush_denormal(True)  # they slow a CPU's convolutions
    try:
        with progress_bar(name, "training") as show:
            for report in training.run(fitted, held_out, cfg.task.checkpoint_every):
                show(Progress("training", report.step / trainee.steps))
                if report.validation:
                    say(_line(report, trainee.steps))
                    _write_history(output / f"{name}_history.csv", training.history)
    finally:
        torch.set_flush_denormal(False)
    say(f"wrote {training.weights}")


def _line(report: Report, steps: int) -> str:
    figures = ", ".join(f"{key} {value:.3f}" for key, value in report.validation.items())
    return (
        f"[{report.step}/{steps}] {report.seconds / 60:.1f} min, loss {report.loss:.3f}; held out: {figures}"
    )


def _write_history(file: Path, history: list[Report]) -> None:
    columns = list(dict.fromkeys(key for report in history for key in report.validation))
    rows = [[row.step, round(row.seconds), row.loss, *map(row.validation.get, columns)] for row in history]
    write_rows(file, [["step", "seconds", "loss", *columns], *rows])
