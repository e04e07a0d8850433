"""Merge any runs, shards or sweeps into one comparison."""

import re
from pathlib import Path

import torch
from omegaconf import DictConfig, ListConfig

from ..config import unknown
from ..evaluation.protocols import PICTURE
from ..evaluation.records import (
    MANIFEST,
    Record,
    RunFolder,
    export_kernel,
    holds_kernel,
    kernel_name,
    results_folder,
)
from ..evaluation.report import write_report
from ..evaluation.runs import Run, find_folders, load_runs
from .console import say
from .figures import crop_figures


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    if cfg.input is None:
        raise ValueError("task=report needs input=: the folder of a benchmark or a sweep, or several, a,b")
    folders = find_folders(_roots(cfg.input))
    files = results_folder(output)
    with files.claim("results"):
        if (output / MANIFEST).exists() and folders != [output.resolve()]:
            raise ValueError(f"{output} holds a benchmark, whose report this would overwrite: choose another")
        runs = load_runs(map(RunFolder.open, folders))
        places = ["kernels"] if len(runs) == 1 else [f"kernels/{_folder_name(*n)}" for n in enumerate(runs)]
        exports = [
            (merged.records.get(name, Record(name)), place)
            for merged, place in zip(runs, places, strict=True)
            for name in merged.manifest.cases
        ]
        names = ((record, kernel_name(record.name, place)) for record, place in exports if record.kernel)
        files.check(name for record, name in names if not holds_kernel(output / name, record))
        task, seeds = cfg.task, _seeds(cfg.task.seeds, runs)
        baseline = None if task.baseline is None else str(task.baseline)
        figures = crop_figures(runs, cfg, seeds)
        write_report(runs, files, task.metric, task.against, baseline=baseline, seeds=seeds, figures=figures)
        for record, place in exports:
            export_kernel(record, files, place)
    _note_unlike_runs(runs)


def _note_unlike_runs(runs: list[Run]) -> None:
    """A network has no kernel, so another method meets it only through its pictures."""
    by_picture = {run.dataset for run in runs if list(run.manifest.protocols) == [PICTURE]}
    for run in runs:
        if run.dataset in by_picture and PICTURE not in run.manifest.protocols:
            say(
                f"note: {run.label} made no pictures, so it is not compared:"
                " run it with 'task.protocols=[picture]'"
            )


def _roots(given: object) -> list[Path]:
    if not isinstance(given, str):
        return [Path(str(item)) for item in (given if isinstance(given, ListConfig) else [given])]
    if Path(given).exists() or "," not in given:
        return [Path(given)]
    return [Path(part.strip()).expanduser() for part in given.removeprefix("[").removesuffix("]").split(",")]


def _seeds(given: object, runs: list[Run]) -> list[str]:
    keys = list(map(str, given)) if isinstance(given, ListConfig) else [] if given is None else [str(given)]
    settings = {"seed", *(key for run in runs for key in run.settings)}
    for key in keys:
        if key not in settings:
            raise unknown("task.seeds", key, {"seed", *(key for run in runs for key in run.distinct)})
    return keys


def _folder_name(number: int, run: Run) -> str:
    words = re.sub(r"[^\w.=-]+", "_", f"{run.dataset} {run.name}")
    return f"{number}_{words[:60]}"
