"""report.html: one file, with no script and nothing to fetch. Every text passes through `escape`."""

import base64
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

import torch
from matplotlib.figure import Figure

from ...ops.kernels import trim
from ..metrics import register
from ..protocols import PICTURE, headline
from ..records import FORMAT_VERSION, Record
from ..runs import Run, by_dataset, show
from ..thumbnails import kernel_tile
from .plots import cumulative_plot, to_svg
from .summary import Summary, TextTable, summarise

_MOSAIC_COLUMNS, _MOSAIC_CASES, _WORST_CASES = 8, 32, 3
_FIELD_LEGEND = "Last is the blur of the whole frame: hue is its direction, and brightness its size."

_HEAD = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta name="format_version" content="{FORMAT_VERSION}"><title>deblur_torch benchmark</title><style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1c2126; background: #fff; max-width: 66em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }}
h2 {{ border-bottom: 2px solid #1c2126; margin-top: 1.6em }}
img {{ max-width: 100% }}
table {{ border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25em .7em; border-bottom: 1px solid #dde1e5; text-align: right }}
th:first-child, td:first-child, .text td, .text th {{ text-align: left }}
.published, .note, figcaption {{ color: #59636e }}
.note, figcaption {{ font-size: 13px; margin: .3em 0 }}
.mosaic {{ margin-bottom: 1em; font-size: 12px }}
.mosaic th, .mosaic td {{ border: 0; padding: 2px; width: 104px; text-align: center;
  overflow-wrap: anywhere }}
.mosaic img {{ width: 104px; max-width: none; display: block; image-rendering: pixelated }}
.field img {{ width: 192px }}
.bad {{ color: #c22; font-weight: 600 }}
figure {{ margin: 0 0 1em }}
figure .mosaic img {{ display: inline; margin-left: 4px }}
</style></head><body><h1>deblur_torch benchmark</h1>"""


def render_page(
    runs: Sequence[Run],
    sweeps: dict[str, list[Figure]],
    tables: Mapping[str, Sequence[TextTable]],
    figures: Mapping[str, Mapping[str, bytes]],
) -> str:
    """For each data set, `sweeps` holds further plots, `tables` further tables, and `figures` its files."""
    parts = [_HEAD]
    for dataset, rivals in by_dataset(runs).items():
        parts.append(f"<h2>Data set: {escape(dataset)}</h2>")
        for summary in summarise(rivals):
            parts += _summary(summary)
        for table in tables.get(dataset, []):
            parts += _table(table)
        parts += _crops(figures.get(dataset, {}))
        if sweeps.get(dataset):
            parts.append("<h3>Sweep</h3>")
            parts += (_plot(plot, "a metric against a setting") for plot in sweeps[dataset])
        parts += _failures(rivals)
        if with_ratios := [run for run in rivals if run.manifest.protocols != [PICTURE]]:
            parts += [*_mosaic(with_ratios), *_worst_cases(with_ratios)]
        parts += _pictures([run for run in rivals if PICTURE in run.manifest.protocols])
        parts += _settings(rivals)
    return "\n".join([*parts, "</body></html>\n"])


def _summary(summary: Summary) -> Iterator[str]:
    table, means = summary.as_text(), " PSNR and SSIM are means." if summary.is_scored else ""
    legend = f"Seconds is the median and MiB the peak of the method's work.{means}"
    yield from _table(table._replace(notes=[legend, *table.notes]))
    if summary.is_scored:
        yield _plot(cumulative_plot(summary), "the cumulative distribution of the cases")


def _table(table: TextTable) -> Iterator[str]:
    yield f"<h3>{escape(table.title)}</h3><table>{_row(table.headings, 'th')}"
    yield from map(_row, table.rows)
    yield f'<tbody class="published">{"".join(map(_row, table.published))}</tbody></table>'
    yield from (f'<p class="note">{escape(note)}</p>' for note in table.notes)


def _crops(files: Mapping[str, bytes]) -> Iterator[str]:
    if files:
        yield "<h3>Side by side</h3>"
    for name, content in files.items():
        if name.endswith(".png"):
            picture = _image("png", base64.b64encode(content).decode(), "the same crop from every run")
            yield f"<figure>{picture}<figcaption>{escape(name)}</figcaption></figure>"


def _failures(runs: Sequence[Run]) -> Iterator[str]:
    if rows := [_row([run.label, case.name, case.error or ""]) for run in runs for case in run.failed]:
        yield f'<h3 class="bad">Failed cases: {len(rows)}</h3>'
        yield f'<table class="text">{_row(["run", "case", "cause"], "th")}{"".join(rows)}</table>'


def _mosaic(runs: Sequence[Run]) -> Iterator[str]:
    # Runs on other data, as in a sweep over the data set's seed, each have their own true kernels.
    groups: dict[str, list[Run]] = {}
    for run in runs:
        data = {key: value for key, value in run.distinct.items() if key.startswith("dataset")}
        groups.setdefault(repr(data), []).append(run)
    yield '<h3>Kernels</h3><p class="note">Each estimate is moved onto the true kernel, above its ratio.</p>'
    for group in groups.values():
        truths = {case.name: case.true_kernel for run in group for case in run.finished if case.true_kernel}
        names = list(truths)
        if len(names) > _MOSAIC_CASES:
            yield f'<p class="note">{_MOSAIC_CASES} of {len(names)} cases, drawn at random.</p>'
            # Sets cycle through their kernels, so an even stride would show one kernel over and over.
            names = sorted(random.Random(0).sample(names, _MOSAIC_CASES), key=names.index)
        for start in range(0, len(names), _MOSAIC_COLUMNS):
            shown = names[start : start + _MOSAIC_COLUMNS]
            columns = [_kernel_cells(name, torch.tensor(truths[name]), group) for name in shown]
            yield f'<table class="mosaic">{_row(["", *shown], "th")}'
            for label, *cells in zip(["true", *(run.label for run in group)], *columns, strict=True):
                yield f"<tr><th>{escape(label)}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
            yield "</table>"


def _kernel_cells(name: str, truth: torch.Tensor, runs: Sequence[Run]) -> list[str]:
    """The true kernel and each run's, to one scale."""
    records = [run.records.get(name) for run in runs]
    found = [register(torch.tensor(case.kernel), truth) if case and case.kernel else None for case in records]
    side = max(max(kernel.shape) for kernel in [trim(truth), *found] if kernel is not None) + 2
    cells = [_image("png", kernel_tile(trim(truth), side), "the true kernel")]
    for run, record, kernel in zip(runs, records, found, strict=True):
        if record is None or kernel is None:
            cells.append('<span class="bad">failed</span>' if record else "not run")
        else:
            tile = _image("png", kernel_tile(kernel, side), "an estimate")
            cells.append(f"{tile}{_ratio(run, record):.2f}")
    return cells


def _worst_cases(runs: Sequence[Run]) -> Iterator[str]:
    yield '<h3>Worst cases</h3><p class="note">The middle of the input, the result and the sharp image.</p>'
    for run in runs:
        scored = [(_ratio(run, case), case) for case in run.finished if case.true_kernel and not case.error]
        yield f"<details{' open' * (len(runs) <= 4)}><summary>{escape(run.label)}</summary>"
        for ratio, record in sorted(scored, key=lambda pair: -pair[0])[:_WORST_CASES]:
            change = record.figures[f"error_over_input_{_protocol(run)}"]
            caption = f"{record.name}: ratio {ratio:.2f}; the error is {change:.2f} of the input's."
            yield _figure(record, caption)
        yield "</details>"


def _pictures(runs: Sequence[Run]) -> Iterator[str]:
    if not runs:
        return
    legend = "The middle of the input, the result and the sharp image, and the kernel; the least gain first."
    if not any(run.has_sharp for run in runs):
        legend = "The middle of the input and the result, and the kernel."
    yield f'<h3>Pictures</h3><p class="note">{legend}</p>'
    for run in runs:
        scored = [(case.figures.get(headline(PICTURE)), case) for case in run.finished if case.error is None]
        scored.sort(key=lambda pair: pair[0] or 0.0)
        yield f"<details{' open' * (len(runs) <= 4)}><summary>{escape(run.label)}</summary>"
        for gain, record in scored[:_MOSAIC_CASES]:
            kernel = None if record.kernel is None else torch.tensor(record.kernel)
            caption = f"{record.name}." if gain is None else f"{record.name}: {gain:+.2f} dB."
            yield _figure(record, caption, kernel)
        yield "</details>"


def _figure(record: Record, caption: str, kernel: torch.Tensor | None = None) -> str:
    picture = _image("jpeg", record.preview or "", "input, result and sharp image")
    if record.blur_field is not None:
        picture += f' <span class="field">{_image("png", record.blur_field, "the blur field")}</span>'
        caption += f" {_FIELD_LEGEND}"
    elif kernel is not None:
        tile = _image("png", kernel_tile(kernel, max(kernel.shape)), "the kernel")
        picture += f'<span class="mosaic">{tile}</span>'
    caption = escape(f"{caption} {'; '.join(record.warnings)}")
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _protocol(run: Run) -> str:
    return next(name for name in run.manifest.protocols if name != PICTURE)


def _settings(runs: Sequence[Run]) -> Iterator[str]:
    yield "<h3>Settings and versions</h3>"
    for run in runs:
        facts = run.settings | run.manifest.versions
        rows = "".join(_row([key, show(value)]) for key, value in facts.items())
        yield f'<details><summary>{escape(run.label)}</summary><table class="text">{rows}</table></details>'


def _ratio(run: Run, record: Record) -> float:
    return record.figures[f"ratio_{_protocol(run)}"] or 0.0


def _row(cells: Iterable[str], tag: str = "td") -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _plot(figure: Figure, description: str) -> str:
    return f"<figure>{_image('svg+xml', base64.b64encode(to_svg(figure)).decode(), description)}</figure>"


def _image(kind: str, data: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{escape(data)}">'
