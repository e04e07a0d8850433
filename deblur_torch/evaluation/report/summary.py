"""The table of mean, worst and success, which the terminal, the page and the docs all show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean, median
from typing import NamedTuple

from ..pictures import HARM
from ..protocols import PICTURE, PROTOCOLS, PUBLISHED, Published, headline
from ..runs import Run, by_dataset


class TextTable(NamedTuple):
    """`published` are further rows, from papers."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    published: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Summary:
    """The runs on one data set under one protocol. With no sharp pictures, it shows only their cost."""

    dataset: str
    protocol: str
    runs: list[Run]

    @property
    def is_scored(self) -> bool:
        return self.protocol != PICTURE or self.runs[0].has_sharp

    @property
    def title(self) -> str:
        if not self.is_scored:
            return f"{self.dataset}: no sharp pictures, so compare the results by eye"
        if self.protocol == PICTURE:
            return f"{self.dataset}: the picture's gain over the input in dB, harmed below {HARM:g}"
        protocol = PROTOCOLS[self.protocol]
        return f"{self.dataset}: error ratio under {protocol.title}, success below {protocol.success:g}"

    def as_text(self) -> TextTable:
        rows, papers = list(map(self._cells, self.runs)), []
        effect = "count as harmed alone" if self.protocol == PICTURE else "count against success alone"
        notes = [note for run in self.runs for note in run_notes(run, effect if self.is_scored else None)]
        if published := PUBLISHED.get((self.runs[0].dataset_name, self.protocol)):
            papers = [[_paper_cells(paper).get(heading, "") for heading in rows[0]] for paper in published]
            sources = "; ".join(dict.fromkeys(paper.source for paper in published))
            notes.append(f"Published figures use their authors' solver ({sources}).")
        if self.protocol == PICTURE and any(run.scoring == "plain" for run in self.runs):
            notes.append("Each picture was first aligned with the sharp one.")
        return TextTable(self.title, list(rows[0]), [list(row.values()) for row in rows], notes, papers)

    def _cells(self, run: Run) -> dict[str, str]:
        """By heading."""
        values, failed = run.column(headline(self.protocol)), len(run.failed)
        total = len(values) + failed if self.is_scored else len(run.finished)
        cells = {"run": run.label, "cases": f"{total} ({failed} failed)" if failed else str(total)}
        if self.is_scored:
            style, worst = ("+.2f", min) if self.protocol == PICTURE else (".2f", max)
            cells["mean"], cells["median"] = _number(values, fmean, style), _number(values, median, style)
            cells["worst"] = _number(values, worst, style)
            ssim_title = "SSIM"
            if self.protocol == PICTURE:
                cells["harmed"] = str(sum(gain < HARM for gain in values) + failed)
                ssim_title = " or ".join(dict.fromkeys(each.ssim_title for each in self.runs))
            else:
                successes = [ratio < PROTOCOLS[self.protocol].success for ratio in values]
                cells["success"] = _number(successes + [False] * failed, fmean, ".1%")
            cells["PSNR"] = _number(run.column(f"psnr_{self.protocol}"), fmean, ".2f")
            cells[ssim_title] = _number(run.column(f"ssim_{self.protocol}"), fmean, ".3f")
        cells["seconds"] = _number(run.column("seconds"), median, ".1f")
        return cells | {"MiB": _number(run.column("peak_mib"), max, ".0f")}


def summarise(runs: Sequence[Run]) -> list[Summary]:
    summaries = []
    for (dataset, rivals), protocol in product(by_dataset(runs).items(), (*PROTOCOLS, PICTURE)):
        taken = [run for run in rivals if protocol in run.manifest.protocols]
        unscored = [run for run in taken if protocol == PICTURE and not run.has_sharp]
        scored = [run for run in taken if protocol != PICTURE or run.has_sharp]
        summaries += [Summary(dataset, protocol, group) for group in (scored, unscored) if group]
    return summaries


def run_notes(run: Run, effect: str | None = None) -> list[str]:
    """What a reader must know of a run. `effect` says what its failed cases do to the table."""
    notes = []
    if run.failed:
        notes.append(f"{len(run.failed)} failed, and {effect or 'are in no mean'}.")
    if missing := len(run.manifest.cases) - len(run.finished):
        notes.append(f"{missing} of {len(run.manifest.cases)} cases are not in these results.")
    answers = list(map(run.had_reference, run.finished))
    if True in answers:
        notes.append(f"not blind, since {answers.count(True)} of its cases had a reference.")
    elif None in answers:
        notes.append("perhaps not blind, since its release passed on any reference.")
    if len(run.codes) > 1:
        notes.append(f"its shards ran on {len(run.codes)} versions of the code.")
    return [f"{run.label}: {note}" for note in notes]


def _paper_cells(paper: Published) -> dict[str, str]:
    cells = {"run": f"{paper.who}, published", "cases": str(paper.cases), "mean": f"{paper.mean:g}"}
    return cells | {"worst": f"{paper.worst:g}" if paper.worst else "", "success": f"{paper.success:.1%}"}


def _number(values: Sequence[float], statistic: Callable[..., float], style: str) -> str:
    return format(statistic(values), style) if values else ""
