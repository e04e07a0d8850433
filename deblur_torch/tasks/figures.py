"""Gather each run's picture of a case, with the input and the sharp one, for a report's figures."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from omegaconf import DictConfig, ListConfig
from torch import Tensor

from .. import config
from ..config.checks import require_region
from ..config.loading import read
from ..evaluation.cases import Case, Sample, file_stem, read_pixels
from ..evaluation.datasets import load_cases
from ..evaluation.report.crops import Box, Panel, crop_figure, detailed_box
from ..evaluation.report.plots import figure_bytes
from ..evaluation.runs import Run, by_dataset, same_case, seed_groups
from ..ops.colour import luminance
from .ready_made import ReadyMade

log = logging.getLogger(__name__)


def crop_figures(runs: Sequence[Run], cfg: DictConfig, seeds: Sequence[str]) -> dict[str, dict[str, bytes]]:
    """By data set, then by file name. Of several seeds, the first is shown."""
    require_region(cfg.task.crop, "task.crop")
    box, wanted = None if cfg.task.crop is None else Box(*cfg.task.crop), _wanted(cfg.task.cases)
    figures: dict[str, dict[str, bytes]] = {}
    drawn = set()
    for dataset, rivals in by_dataset(runs).items():
        for name, figure in _draw(seed_groups(rivals, seeds), wanted, box, cfg.dataset):
            prefix = re.sub(r"[\s()#/\\]+", "_", dataset).strip("_")
            stem = f"figures/{file_stem(f'{prefix}_{name}')}"
            files = {f"{stem}.{kind}": figure_bytes(figure, kind) for kind in ("png", "pdf")}
            figures.setdefault(dataset, {}).update(files)
            drawn.add(name)
    missing = [] if isinstance(wanted, int) else [name for name in wanted if name not in drawn]
    if missing or (box and not drawn):
        raise ValueError(
            f"no run has a picture of {repr(missing[0]) if missing else 'any case'}: task.cases takes names"
            " from results.csv, and a benchmark of kernels needs task.save_pictures=true"
        )
    return figures


def _draw(
    groups: Sequence[tuple[str, list[Run]]], wanted: int | list[str], box: Box | None, dataset: DictConfig
) -> Iterator[tuple[str, Figure]]:
    """The first run that has a case's picture says which data the figure is of."""
    runs = [(name + group[0].reference_mark, group[0], _pictures(group[0])) for name, group in groups]
    cases: dict[str, dict[str, Case]] = {}
    for name in _choose([pictures for _, _, pictures in runs], wanted):
        shown = [(label, run, pictures[name]) for label, run, pictures in runs if name in pictures]
        first_label, first, _ = shown[0]
        if first_label not in cases:
            cases[first_label] = _cases_of(first, dataset)
        results = [
            Panel(label, read_pixels(file), _score(run, name))
            for label, run, file in shown
            if same_case(run, first, name)
        ]
        panels, sharp = _with_sample(results, _load(cases[first_label].get(name)))
        height, width = (min(panel.image.shape[dim] for panel in panels) for dim in (1, 2))
        guide = (panels[0].image if sharp is None else sharp)[:, :height, :width]
        yield name, crop_figure(name, panels, box or detailed_box(guide))


def _wanted(cases: Any) -> int | list[str]:
    if isinstance(cases, ListConfig | str):
        return [cases] if isinstance(cases, str) else list(map(str, cases))
    if type(cases) is not int or cases < 0:
        raise ValueError(f"task.cases must be a count or a list of names, got {cases!r}")
    return cases


def _choose(pictures: Sequence[dict[str, Path]], wanted: int | list[str]) -> list[str]:
    """A count is spread evenly over the cases that the most runs have, whatever their scores."""
    counts = {name: sum(name in other for other in pictures) for files in pictures for name in files}
    if not isinstance(wanted, int):
        return [name for name in wanted if name in counts]
    most = max(counts.values(), default=0)
    names = [name for name, count in counts.items() if count == most]
    count = min(wanted, len(names))
    return [names[(2 * index + 1) * len(names) // (2 * count)] for index in range(count)]


def _pictures(run: Run) -> dict[str, Path]:
    """Ready-made pictures are read where they were scored."""
    folder = run.paths.get("task.pictures")
    find = run.pictures.get if folder is None else ReadyMade("picture", Path(folder)).find
    return {case.name: file for case in run.finished if case.error is None and (file := find(case.name))}


def _score(run: Run, name: str) -> str:
    figures = run.records[name].figures
    keys = ["psnr", "psnr_picture", *(f"psnr_{protocol}" for protocol in run.manifest.protocols)]
    return next((f"{figures[key]:.2f} dB" for key in keys if figures.get(key) is not None), "")


def _cases_of(run: Run, given: DictConfig) -> dict[str, Case]:
    """From the command's `dataset=` if it is this set, or else from the run's settings.

    A stored result must not choose code to run, so its settings serve only the packaged loaders.
    """
    if given.get("name") == run.dataset != config.default_option("dataset"):
        return {case.name: case for case in load_cases(given, "test")}
    stored = run.data_settings.items()
    settings = {key.removeprefix("dataset."): run.paths.get(key, value) for key, value in stored}
    packaged = {read(f"dataset/{name}").get("_target_", "") for name in config.options("dataset")}
    try:
        if settings.get("_target_") not in packaged:
            raise ValueError("its loader is not part of deblur_torch")
        return {case.name: case for case in load_cases(settings, "test")}
    except (OSError, ValueError, TypeError) as error:
        advice = "give the report dataset= and its path"
        log.warning(
            "the figures of %s lack the input and the sharp picture (%s): %s", run.dataset, error, advice
        )
        return {}


def _load(case: Case | None) -> Sample | None:
    try:
        return None if case is None else case.load()
    except (OSError, ValueError) as error:
        log.warning("a figure lacks the input and the sharp picture: %s", error)
        return None


def _with_sample(results: list[Panel], sample: Sample | None) -> tuple[list[Panel], Tensor | None]:
    """All panels, and the sharp picture. Kernels are scored in grey, so grey results get grey neighbours."""
    if sample is None:
        return results, None
    is_grey = all(len(panel.image) == 1 for panel in results)

    def panel(label: str, image: Tensor | None) -> Iterator[Panel]:
        if image is not None:
            yield Panel(label, luminance(image[None])[0] if is_grey else image)

    return [*panel("input", sample.blurred), *results, *panel("sharp", sample.sharp)], sample.sharp
