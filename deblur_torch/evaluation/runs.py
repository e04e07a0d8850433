"""Gather benchmark folders into runs: shards merged, each labelled by what sets it apart."""

import statistics
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .manifest import NETWORK_DEFAULTS, PATH_SETTINGS, data_place, remembered
from .records import MANIFEST, Manifest, Record, RunFolder

_SAME_INPUT_DB = 0.01


@dataclass
class Run:
    """One config on one data set. `distinct` holds the settings in which others on that set differ.

    `dataset` tells the set from any namesakes in the report, and `paths` says where its files are now.
    """

    manifest: Manifest
    records: dict[str, Record]
    codes: set[str]
    distinct: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    pictures: dict[str, Path] = field(default_factory=dict)
    dataset: str = ""
    paths: dict[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        return self.manifest.settings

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
        takes_one = str(self.settings.get("method._target_")).endswith((".Auto", ".DeblurByExample"))
        return None if takes_one and self.settings.get("task.use_reference") else False

    @property
    def dataset_name(self) -> str:
        return str(self.settings["dataset.name"])

    @property
    def place(self) -> str:
        return self.manifest.place or data_place(self.settings)

    @property
    def data_settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key.startswith("dataset.")}

    @property
    def has_sharp(self) -> bool:
        return self.scoring is not None

    @property
    def scoring(self) -> str | None:
        return self.settings.get("task.scoring", "plain")

    @property
    def ssim_title(self) -> str:
        return str(self.settings.get("metric.ssim.title", "SSIM"))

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

    def describe(self, without: Collection[str] = (), is_titled: bool = True) -> str:
        """The label or the method, if `is_titled`, and then the `distinct` settings but those `without`."""
        settings = self.settings
        words = [settings.get("task.label") or settings.get("method", "ready-made")] if is_titled else []
        for key, value in self.distinct.items():
            is_named = key == "method" and "task.label" not in settings
            if key not in without and not is_named and (value or key not in PATH_SETTINGS):
                words.append(f"{key.removeprefix('method.')}={show(value, key in PATH_SETTINGS)}")
        return " ".join(words)


def show(value: object, is_path: bool = False) -> str:
    """A setting as it is typed. Only the end is shown if it `is_path`, or leaves the working folder."""
    if isinstance(value, str) and (is_path or Path(value).is_absolute() or value.startswith("..")):
        return "/".join(Path(value).parts[bool(Path(value).anchor) :][-2:]) or "."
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
            stored = {key: manifest.settings.get(key) for key in PATH_SETTINGS}
            run.paths = {key: folder.locate(str(path)) for key, path in stored.items() if path}
            run.paths |= remembered(manifest.config)
        run.codes.add(manifest.code)
        for name, record in records.items():
            if name not in run.records or record.error is None:
                run.records[name] = record
                if picture := folder.picture(name):
                    run.pictures[name] = picture
    _name_datasets(runs)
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

    def kind(run: Run) -> tuple[object, ...]:
        return run.describe(seeds), run.reference_mark, run.manifest.protocols

    def is_repeat(run: Run, other: Run) -> bool:
        has_other_seed = any(run.settings.get(key) != other.settings.get(key) for key in seeds)
        return has_other_seed and kind(run) == kind(other)

    groups = _grouped(runs, lambda run, group: all(is_repeat(run, other) for other in group))
    names = _numbered([group[0].describe(seeds) if len(group) > 1 else group[0].name for group in groups])
    return list(zip(names, groups, strict=True))


def _grouped(runs: Iterable[Run], belongs: Callable[[Run, list[Run]], bool]) -> list[list[Run]]:
    """Each run joins the first group that it `belongs` to, or else starts one."""
    groups: list[list[Run]] = []
    for run in runs:
        if home := next((group for group in groups if belongs(run, group)), None):
            home.append(run)
        else:
            groups.append([run])
    return groups


def same_case(run: Run, other: Run, name: str) -> bool:
    """Whether two runs' cases of this name hold the same data, though its files may have moved."""
    first, second = run.records[name], other.records[name]
    if (run.place, run.data_settings) == (other.place, other.data_settings):
        return True
    if first.inputs is not None and first.inputs == second.inputs:
        return True
    # These figures depend on the data alone.
    keys = [key for key in first.figures if key.startswith(("psnr_input", "psnr_true_kernel"))]
    pairs = [(first.figures[key], second.figures.get(key)) for key in keys]
    if gaps := [abs(ours - theirs) for ours, theirs in pairs if ours is not None and theirs is not None]:
        return min(gaps) < _SAME_INPUT_DB
    return first.true_kernel is not None and first.true_kernel == second.true_kernel


def _name_datasets(runs: list[Run]) -> None:
    """Sets that share a name, as two tables do, are told apart by the settings in which they differ."""
    sets = _grouped(runs, lambda run, known: any(_same_set(run, other) for other in known))
    names = []
    for first, *_ in sets:
        namesakes = [known[0] for known in sets if known[0].dataset_name == first.dataset_name]
        keys = dict.fromkeys(key for other in namesakes for key in _data_choices(first, other))
        words = " ".join(show(first.data_settings[key], key in PATH_SETTINGS) for key in keys)
        names.append(f"{first.dataset_name} ({words})" if words else first.dataset_name)
    for name, known in zip(_numbered(names), sets, strict=True):
        for run in known:
            run.dataset = name


def _same_set(run: Run, other: Run) -> bool:
    """A sweep over a number, such as the noise, stays one set. So does a set whose files have moved."""
    if not set(_data_choices(run, other)) <= set(PATH_SETTINGS):
        return False
    if run.place == other.place:
        return True
    shared = [case.name for case in run.finished if case.figures and case.name in other.records]
    alike = [same_case(run, other, name) for name in shared if other.records[name].figures]
    return run.manifest.cases == other.manifest.cases and bool(alike) and all(alike)


def _data_choices(run: Run, other: Run) -> list[str]:
    """The settings of the data set that differ and are no numbers: its name, paths, split or scenes."""
    theirs = other.data_settings
    return [
        key
        for key, value in run.data_settings.items()
        if key != "dataset._target_" and value != theirs.get(key, value)
        if isinstance(value, str | list) or isinstance(theirs[key], str | list)
    ]


def _continues(run: Run, manifest: Manifest, records: dict[str, Record]) -> bool:
    """Shards and repeats merge. The same case on other code or other data makes another run."""
    ours, theirs = ((m.config, m.cases, m.settings.get("task.label")) for m in (run.manifest, manifest))
    if ours != theirs:
        return False
    pairs = ((new, run.records[name]) for name, new in records.items() if name in run.records)
    repeats = ((new, old) for new, old in pairs if new.error is None and old.error is None)
    return all(manifest.code in run.codes and new.inputs == old.inputs for new, old in repeats)


def _label(runs: list[Run]) -> None:
    """A user's label needs only the settings that differ among the runs that share it."""
    for run in runs:
        settings = run.settings
        others = [other.settings for other in runs]
        rivals = [other for other in others if other.get("task.label") == settings.get("task.label")]
        keys = {key for other in rivals for key in _differences(settings, other)}
        if all(other.place == run.place for other in runs):  # however its path was written
            keys -= set(PATH_SETTINGS) & run.data_settings.keys()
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
    if (settings.get("method") == "network") != (other.get("method") == "network"):
        keys = [key for key in keys if key not in NETWORK_DEFAULTS]
    return [key for key in keys if not any(key.startswith(f"{part}.") for part in keys)]
