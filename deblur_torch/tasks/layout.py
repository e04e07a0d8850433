"""Write any data set as a table of cases, which the experiments and other programs can read."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from omegaconf import DictConfig
from torch import Tensor

from ..evaluation.cases import Case, file_stem
from ..evaluation.datasets import load_cases
from ..evaluation.fingerprints import fingerprint
from ..io.images import require_finite, write_raster
from ..io.kernels import write_kernel
from ..io.ownership import new_folder
from ..io.raster import Raster
from ..io.tables import write_rows
from .console import say

_COLUMNS = ("name", "blurred", "sharp", "kernel", "reference", "kernel_size", "border")


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    """cases.csv has every case. quick.csv has one for each scene, and takes their blurs in turn."""
    if cfg.output is None:
        raise ValueError("task=layout needs output=, a folder that is new or empty")
    try:
        wanted = re.compile(str(cfg.task.only or ""))
    except re.error as error:
        raise ValueError(f"task.only is no regular expression: {error}") from None
    if not (cases := [case for case in load_cases(cfg.dataset, "test") if wanted.search(case.name)]):
        raise ValueError(f"task.only={cfg.task.only} matches no case's name")
    with new_folder(output) as folder:
        written = dict[str, str]()
        rows, scenes = [_write_case(case, folder, written) for case in cases], defaultdict(list)
        for row in rows:
            scenes[row[2]].append(row)
        write_rows(folder / "cases.csv", [_COLUMNS, *rows])
        quick = [of_scene[turn % len(of_scene)] for turn, of_scene in enumerate(scenes.values())]
        write_rows(folder / "quick.csv", [_COLUMNS, *quick])
    say(f"wrote {len(rows)} cases to {output / 'cases.csv'}")


def _write_case(case: Case, folder: Path, written: dict[str, str]) -> list[object]:
    def write(kind: str, values: Tensor | None) -> str | None:
        if values is None:
            return None
        name = f"{kind}/{file_stem(case.name)}.{'txt' if kind == 'kernels' else 'png'}"
        if written.setdefault(fingerprint(kind, values), name) == name:  # cases share scenes and kernels
            (write_kernel if kind == "kernels" else _write_picture)(folder / name, values)
        return written[fingerprint(kind, values)]

    sample = case.load()
    parts = {"blurred": sample.blurred, "sharp": sample.true_image, "kernels": sample.kernel}
    files = [write(*part) for part in (*parts.items(), ("reference", sample.reference))]
    return [case.name, *files, case.kernel_size, case.border]


def _write_picture(path: Path, pixels: Tensor) -> None:
    """In 16 bits, unless 8 hold it exactly."""
    require_finite(pixels.numpy())
    samples = np.rint(pixels.clamp(0, 1).permute(1, 2, 0).numpy() * 65535).astype(np.uint16)
    write_raster(path, Raster(samples if (samples % 257).any() else (samples // 257).astype(np.uint8), "PNG"))
