"""Gather benchmark folders into runs: shards merged, each labelled by what sets it apart."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .manifest import PATH_SETTINGS
from .records import MANIFEST, Manifest, Record, RunFolder

_SAME_INPUT_DB = 0.01


@dataclass
class Run:
    """One config on one data set. `distinct` holds the settings in which others on that set differ."""

    manifest: Manifest
    records: dict[str, Record]
    codes: set[str]
    distinct: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    pictures: dict[str, Path] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """For every table and plot."""
        return self.name + self.reference_mark

    @property
    def reference_mark(self) -> str:
        answers = set(map(self.had_reference, self.finished))
        return " + reference" if True in answers else " + reference?" if None in answers else ""

    def had_reference(self, record: Record) -> bool | None:
        """None where an older record does not say, and its settings would have allowed one."""
        if record.had_reference is not None or record.error is not None:
            return bool(record.had_reference)
        settings = self.manifest.settings
        takes_one = str(settings.get("method._target_")).endswith((".Auto", ".DeblurByExample"))
        return None if takes_one and settings.get("task.use_reference") else False

    @property
    def dataset(self) -> str:
        return str(self.manifest.settings["dataset.name"])

    @property
    def data_settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.manifest.settings.items() if key.startswith("dataset.")}

    @property
    def has_sharp(self) -> bool:
        return self.manifest.settings.get("task.scoring", "plain") is not None

    @property
    def finished(self) -> list[Record]:
        """Scored or failed, in the data set's order."""
        return [self.records[name] for name in self.manifest.cases if name in self.records]

    @property
    def failed(self) -> list[Record]:
        return [record for record in self.finished if record.error is not None]

    def column(self, name: str) -> list[float]:
        return [value for record in self.finished if (value := record.figures.get(name)) is not None]

    def mean(self, name: str) -> float | None:
        return statistics.fmean(values) if (values := self.column(name)) else None

    def describe(self, without: str | None = None) -> str:
        settings = self.manifest.settings
        words = [settings.get("task.label") or settings.get("method", "ready-made")] * (without != "method")
        for key, value in self.distinct.items():
            if key not in (None if "task.label" in settings else "method", without) and (
                value or key not in PATH_SETTINGS
            ):
                short = Path(*Path(value).parts[-2:]) if key in PATH_SETTINGS else show(value)
                words.append(f"{key.removeprefix('method.')}={short}")
        return " ".join(words)


def show(value: object) -> str:
    """A setting as it is typed."""
    if isinstance(value, list):
        return f"[{','.join(map(show, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def find_folders(roots: Iterable[Path]) -> list[Path]:
    """Every benchmark's folder at or below `roots`."""
    found: list[Path] = []
    for root in roots:
        if not root.is_dir():
            raise FileNotFoundError(f"{root} is not a folder: expected the output of a benchmark or a sweep")
        folders = [file.parent.resolve() for file in root.rglob(MANIFEST)]
        if not folders:
            raise FileNotFoundError(f"no benchmark's results are in {root}: expected {MANIFEST} below it")
        found += sorted(folders, key=lambda folder: [part.zfill(9) for part in folder.parts])
    return list(dict.fromkeys(found))


def load_runs(folders: Iterable[RunFolder]) -> list[Run]:
    runs: list[Run] = []
    for folder in folders:
        manifest, records = folder.manifest, folder.records()
        run = next((run for run in runs if _continues(run, manifest, records)), None)
        if run is None:
            runs.append(run := Run(manifest, {}, set()))
        run.codes.add(manifest.code)
        for name, record in records.items():
            if name not in run.records or record.error is None:
                run.records[name] = record
                if picture := folder.picture(name):
                    run.pictures[name] = picture
    for rivals in by_dataset(runs).values():
        _label(rivals)
    return runs


def by_dataset(runs: Iterable[Run]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.dataset, []).append(run)
    return groups


def seed_groups(runs: Sequence[Run], seeds: Sequence[str]) -> list[tuple[str, list[Run]]]:
    """The runs of one data set that differ only in the settings `seeds`, with a name for each group."""
    groups: list[tuple[str, list[Run]]] = []

    def seed_of(run: Run) -> list[Any]:
        return [run.manifest.settings.get(key) for key in seeds]

    def is_repeat(run: Run, other: Run) -> bool:
        alike = (run.reference_mark, run.manifest.protocols) == (
            other.reference_mark,
            other.manifest.protocols,
        )
        return alike and seed_of(run) != seed_of(other)

    for run in runs:
        rest = {key: value for key, value in run.distinct.items() if key not in seeds}
        name = replace(run, distinct=rest).describe()
        homes = (group for known, group in groups if known == name)
        if home := next((group for group in homes if all(is_repeat(run, other) for other in group)), None):
            home.append(run)
        else:
            groups.append((name, [run]))
    names = _numbered([name if len(group) > 1 else group[0].name for name, group in groups])
    return [(name, group) for name, (_, group) in zip(names, groups, strict=True)]


def same_case(run: Run, other: Run, name: str) -> bool:
    """Whether two runs' cases of this name hold the same data, though its files may have moved."""
    if run.data_settings == other.data_settings:
        return True
    first, second = run.records[name], other.records[name]
    inputs = first.figures.get("psnr_input"), second.figures.get("psnr_input")
    if inputs[0] is not None and inputs[1] is not None:
        return abs(inputs[0] - inputs[1]) < _SAME_INPUT_DB
    return first.true_kernel is not None and first.true_kernel == second.true_kernel


def _continues(run: Run, manifest: Manifest, records: dict[str, Record]) -> bool:
    """Shards and repeats merge. The same case on other code or other data makes another run."""
    ours, theirs = (
        (side.config, side.cases, side.settings.get("task.label")) for side in (run.manifest, manifest)
    )
    if ours != theirs:
        return False
    repeats = [
        (record, run.records[name])
        for name, record in records.items()
        if name in run.records and record.error is None and run.records[name].error is None
    ]
    return all(manifest.code in run.codes and new.inputs == old.inputs for new, old in repeats)


def _label(runs: list[Run]) -> None:
    """A user's label needs only the settings that differ among the runs that share it."""
    for run in runs:
        settings = run.manifest.settings
        others = [other.manifest.settings for other in runs]
        rivals = [other for other in others if other.get("task.label") == settings.get("task.label")]
        keys = {key for other in rivals for key in _differences(settings, other)}
        run.distinct = {key: value for key, value in settings.items() if key in keys}
    for run, name in zip(runs, _numbered([run.describe() for run in runs]), strict=True):
        run.name = name


def _numbered(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name} #{names[: index + 1].count(name)}"
        for index, name in enumerate(names)
    ]


def _differences(settings: dict[str, Any], other: dict[str, Any]) -> list[str]:
    """Another choice of a part accounts for every setting inside that part."""
    added = [key for key in settings if key not in other and key.startswith(("method", "nonblind", "blur"))]
    keys = added + [key for key in settings if key in other and settings[key] != other[key]]
    return [key for key in keys if not any(key.startswith(f"{part}.") for part in keys)]
