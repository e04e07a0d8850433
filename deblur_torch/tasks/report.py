"""Merge any runs, shards or sweeps into one comparison."""

import re
from pathlib import Path

import torch
from omegaconf import DictConfig, ListConfig

from ..evaluation.records import MANIFEST, RunFolder, export_kernel
from ..evaluation.report import write_report
from ..evaluation.runs import Run, find_folders, load_runs
from ..io.atomic import check_writable


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    if cfg.input is None:
        raise ValueError("task=report needs input=: the folder of a benchmark or a sweep, or several, a,b")
    folders = find_folders(_roots(cfg.input))
    if (output / MANIFEST).exists() and folders != [output.resolve()]:
        raise ValueError(f"{output} holds a benchmark, whose report this would overwrite: choose another")
    check_writable(output)
    runs = load_runs(map(RunFolder.open, folders))
    write_report(runs, output, cfg.task.metric, cfg.task.against)
    for number, merged in enumerate(runs):
        folder = output / "kernels" / ("" if len(runs) == 1 else _folder_name(number, merged))
        for record in merged.finished:
            export_kernel(record, folder)


def _roots(given: object) -> list[Path]:
    if not isinstance(given, str):
        return [Path(str(item)) for item in (given if isinstance(given, ListConfig) else [given])]
    if Path(given).exists() or "," not in given:
        return [Path(given)]
    return [Path(part.strip()).expanduser() for part in given.removeprefix("[").removesuffix("]").split(",")]


def _folder_name(number: int, run: Run) -> str:
    words = re.sub(r"[^\w.=-]+", "_", f"{run.dataset} {run.label}")
    return f"{number}_{words[:60]}"
