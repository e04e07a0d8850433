"""The table of mean, worst and success, which the terminal, the page and the docs all show."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ..pictures import HARM
from ..protocols import PICTURE, PROTOCOLS, PUBLISHED, headline
from ..runs import Run, by_dataset

HEADINGS = ("run", "cases", "mean", "median", "worst", "success", "PSNR", "SSIM", "seconds", "MiB")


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

    def rows(self) -> list[list[str]]:
        return [self._row(run) for run in self.runs]

    def published_rows(self) -> list[list[str]]:
        return [
            [
                *(f"{paper.who}, published", str(paper.cases), f"{paper.mean:g}", ""),
                *(_number(paper.worst, "g"), f"{paper.success:.1%}", "", "", "", ""),
            ]
            for paper in PUBLISHED.get((self.dataset, self.protocol), [])
        ]

    def notes(self) -> list[str]:
        """What a reader must know before comparing the rows."""
        notes = []
        for run in self.runs:
            if run.failed:
                effect = "as harmed" if self.protocol == PICTURE else "against success"
                notes.append(f"{run.label}: {len(run.failed)} failed, and count {effect} alone.")
            if missing := len(run.manifest.cases) - len(run.finished):
                notes.append(
                    f"{run.label}: {missing} of {len(run.manifest.cases)} cases are not in these results."
                )
            answers = list(map(run.had_reference, run.finished))
            if True in answers:
                notes.append(
                    f"{run.label}: not blind, since {answers.count(True)} of its cases had a reference."
                )
            elif None in answers:
                notes.append(f"{run.label}: perhaps not blind, since its release passed on any reference.")
            if len(run.codes) > 1:
                notes.append(f"{run.label}: its shards ran on {len(run.codes)} versions of the code.")
        if papers := PUBLISHED.get((self.dataset, self.protocol)):
            sources = "; ".join(dict.fromkeys(paper.source for paper in papers))
            notes.append(f"Published figures use their authors' solver ({sources}).")
        return notes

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
        return tuple({"success": "harmed"}.get(heading, heading) for heading in HEADINGS)

    @property
    def title(self) -> str:
        return f"{self.dataset}: the picture's gain over the input in dB, harmed below {HARM:g}"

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


def summarise(runs: Sequence[Run]) -> list[Summary]:
    return [
        (PictureSummary if protocol == PICTURE else Summary)(dataset, protocol, scored)
        for dataset, rivals in by_dataset(runs).items()
        for protocol in (*PROTOCOLS, PICTURE)
        if (scored := [run for run in rivals if protocol in run.manifest.protocols])
    ]


def _median(values: list[float]) -> float | None:
    return statistics.median(values) if values else None


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
