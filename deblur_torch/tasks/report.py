"""Merge any runs, shards or sweeps into one comparison."""

import re
from pathlib import Path

import torch
from omegaconf import DictConfig, ListConfig

from ..evaluation.records import MANIFEST, Record, RunFolder, claim_folder, export_kernel
from ..evaluation.report import write_report
from ..evaluation.runs import Run, find_folders, load_runs


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    if cfg.input is None:
        raise ValueError("task=report needs input=: the folder of a benchmark or a sweep, or several, a,b")
    folders = find_folders(_roots(cfg.input))
    if (output / MANIFEST).exists() and folders != [output.resolve()]:
        raise ValueError(f"{output} holds a benchmark, whose report this would overwrite: choose another")
    runs = load_runs(map(RunFolder.open, folders))
    claim_folder(output, runs[0].manifest.cases)
    write_report(runs, output, cfg.task.metric, cfg.task.against)
    for number, merged in enumerate(runs):
        folder = output / "kernels" / ("" if len(runs) == 1 else _folder_name(number, merged))
        for name in merged.manifest.cases:
            export_kernel(merged.records.get(name, Record(name)), folder)


def _roots(given: object) -> list[Path]:
    if not isinstance(given, str):
        return [Path(str(item)) for item in (given if isinstance(given, ListConfig) else [given])]
    if Path(given).exists() or "," not in given:
        return [Path(given)]
    return [Path(part.strip()).expanduser() for part in given.removeprefix("[").removesuffix("]").split(",")]


def _folder_name(number: int, run: Run) -> str:
    words = re.sub(r"[^\w.=-]+", "_", f"{run.dataset} {run.label}")
    return f"{number}_{words[:60]}"
