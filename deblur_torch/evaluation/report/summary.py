"""The table of mean, worst and success, which the terminal, the page and the docs all show."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..pictures import HARM
from ..protocols import PICTURE, PROTOCOLS, PUBLISHED, Published, headline
from ..runs import Run, by_dataset

HEADINGS = ("run", "cases", "mean", "median", "worst", "success", "PSNR", "SSIM", "seconds", "MiB")


class TextTable(NamedTuple):
    """`published` are further rows, from papers."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    published: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Summary:
    """The runs on one data set under one protocol."""

    dataset: str
    protocol: str
    runs: list[Run]

    @property
    def headings(self) -> tuple[str, ...]:
        return HEADINGS

    @property
    def title(self) -> str:
        protocol = PROTOCOLS[self.protocol]
        return f"{self.dataset}: error ratio under {protocol.title}, success below {protocol.success:g}"

    def as_text(self) -> TextTable:
        return TextTable(self.title, self.headings, self.rows(), self.notes(), self.published_rows())

    def rows(self) -> list[list[str]]:
        return [self._row(run) for run in self.runs]

    def published_rows(self) -> list[list[str]]:
        return [
            [
                *(f"{paper.who}, published", str(paper.cases), f"{paper.mean:g}", ""),
                *(_number(paper.worst, "g"), f"{paper.success:.1%}", "", "", "", ""),
            ]
            for paper in self._papers()
        ]

    def notes(self) -> list[str]:
        """What a reader must know before comparing the rows."""
        effect = "as harmed" if self.protocol == PICTURE else "against success"
        notes = [note for run in self.runs for note in run_notes(run, f"count {effect} alone")]
        if papers := self._papers():
            sources = "; ".join(dict.fromkeys(paper.source for paper in papers))
            notes.append(f"Published figures use their authors' solver ({sources}).")
        return notes

    def _papers(self) -> list[Published]:
        return PUBLISHED.get((self.runs[0].dataset_name, self.protocol), [])

    def _row(self, run: Run) -> list[str]:
        ratios = run.column(headline(self.protocol))
        total = len(ratios) + len(run.failed)
        successes = sum(ratio < PROTOCOLS[self.protocol].success for ratio in ratios)
        return [
            run.label,
            f"{total} ({len(run.failed)} failed)" if run.failed else str(total),
            _number(run.mean(f"ratio_{self.protocol}"), ".2f"),
            _number(_median(ratios), ".2f"),
            _number(max(ratios, default=None), ".2f"),
            _number(successes / total if total else None, ".1%"),
            *self._picture_and_cost(run),
        ]

    def _picture_and_cost(self, run: Run) -> list[str]:
        return [
            _number(run.mean(f"psnr_{self.protocol}"), ".2f"),
            _number(run.mean(f"ssim_{self.protocol}"), ".3f"),
            _number(_median(run.column("seconds")), ".1f"),
            _number(max(run.column("peak_mib"), default=None), ".0f"),
        ]


class PictureSummary(Summary):
    """The runs on one data set whose finished pictures were scored."""

    @property
    def headings(self) -> tuple[str, ...]:
        own = {"success": "harmed", "SSIM": " or ".join(dict.fromkeys(run.ssim_title for run in self.runs))}
        return tuple(own.get(heading, heading) for heading in HEADINGS)

    @property
    def title(self) -> str:
        return f"{self.dataset}: the picture's gain over the input in dB, harmed below {HARM:g}"

    def notes(self) -> list[str]:
        is_aligned = any(run.manifest.settings.get("task.scoring", "plain") == "plain" for run in self.runs)
        return super().notes() + ["Each picture was first aligned with the sharp one."] * is_aligned

    def _row(self, run: Run) -> list[str]:
        gains, total = run.column(headline(PICTURE)), len(run.finished)
        return [
            run.label,
            f"{total} ({len(run.failed)} failed)" if run.failed else str(total),
            _number(run.mean(headline(PICTURE)), "+.2f"),
            _number(_median(gains), "+.2f"),
            _number(min(gains, default=None), "+.2f"),
            str(sum(gain < HARM for gain in gains) + len(run.failed)),
            *self._picture_and_cost(run),
        ]


class CostSummary(Summary):
    """The runs on one data set that has no sharp pictures."""

    @property
    def headings(self) -> tuple[str, ...]:
        return *HEADINGS[:2], *HEADINGS[-2:]

    @property
    def title(self) -> str:
        return f"{self.dataset}: no sharp pictures, so compare the results by eye"

    def notes(self) -> list[str]:
        return [note for run in self.runs for note in run_notes(run)]

    def _row(self, run: Run) -> list[str]:
        failed = f" ({len(run.failed)} failed)" * bool(run.failed)
        return [run.label, f"{len(run.finished)}{failed}", *self._picture_and_cost(run)[2:]]


def summarise(runs: Sequence[Run]) -> list[Summary]:
    def kind_of(run: Run, protocol: str) -> type[Summary] | None:
        if protocol not in run.manifest.protocols:
            return None
        return Summary if protocol != PICTURE else PictureSummary if run.has_sharp else CostSummary

    return [
        kind(dataset, protocol, scored)
        for dataset, rivals in by_dataset(runs).items()
        for protocol in (*PROTOCOLS, PICTURE)
        for kind in (Summary, PictureSummary, CostSummary)
        if (scored := [run for run in rivals if kind_of(run, protocol) is kind])
    ]


def run_notes(run: Run, effect: str = "are in no mean") -> list[str]:
    """What a reader must know of a run. `effect` says what its failed cases do to the table."""
    notes = []
    if run.failed:
        notes.append(f"{len(run.failed)} failed, and {effect}.")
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


def _median(values: list[float]) -> float | None:
    return statistics.median(values) if values else None


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
