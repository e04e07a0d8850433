"""Score a method on a data set, case by case, going on from whatever an earlier run finished."""

import traceback
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import torch
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from .. import config
from ..config.checks import require_flag
from ..evaluation.cases import Case
from ..evaluation.datasets import load_cases
from ..evaluation.fingerprints import fingerprint
from ..evaluation.manifest import NETWORK_DEFAULTS, make_manifest
from ..evaluation.metrics import Scorer
from ..evaluation.picture_metrics import build_metrics
from ..evaluation.picture_protocols import SCORINGS, opencv
from ..evaluation.protocols import PICTURE, PROTOCOLS, headline
from ..evaluation.records import Record, RunFolder
from ..evaluation.report.writing import check_report, write_report
from ..evaluation.runs import load_runs
from ..evaluation.scoring import PictureScorer
from ..io.records import without_local_paths
from ..methods import NetworkMethod
from .driver import Failure, drive, take_shard
from .ready_made import ready_made
from .trial import Trial


def run(cfg: DictConfig, output: Path, device: torch.device) -> float | None:
    """Returns the mean error ratio of this shard's cases, under the first protocol, or minus their gain."""
    _check_settings(cfg)
    hydra = HydraConfig.get() if HydraConfig.initialized() else None
    typed = [word.lstrip("+").partition("=")[0] for word in (hydra.overrides.task if hydra else [])]
    cases = load_cases(cfg.dataset, "test")
    own_cases = take_shard(cases, cfg.shard, cfg.shards)
    source = ready_made(cfg.task, cases, output) or config.build(cfg.method).to(device)
    if isinstance(source, NetworkMethod):
        cfg.update({key: value for key, value in NETWORK_DEFAULTS.items() if key not in typed})
    protocols = _protocols(cfg, cases, typed, getattr(source, "finds_kernel", True))
    scorers = {name: _scorer(cfg, name, device) for name in protocols if name != PICTURE}
    pictures = _picture_scorer(cfg.task, cases, hydra, device) if PICTURE in protocols else None
    if pictures and cfg.task.pictures is None:
        config.build(cfg.nonblind)  # a bad setting would fail every case

    choices = hydra.runtime.choices if hydra else {"method": cfg.method._target_.rpartition(".")[2]}
    identities = {name: scorers[name].identity if name in scorers else name for name in protocols}
    names = [case.name for case in cases]
    manifest = make_manifest(cfg, choices, device, identities, names, pictures.settings if pictures else None)
    folder = RunFolder(output, manifest, (file for case in cases for file in case.files))
    trial = Trial(cfg, source, scorers, pictures, device, folder.record)
    column = headline(protocols[0])
    with folder.files.claim("results", shared_by=fingerprint(manifest.config, manifest.code, manifest.cases)):
        with folder.files.lock():
            folder.check(trial.makes_pictures)
            check_report(folder.files)
            folder.begin()
        records = _run_cases(trial, own_cases, folder, column)
        with folder.files.lock():  # so that the last shard to write has every shard's records
            write_report(load_runs([folder]), folder.files)

    if failures := [record for record in records if record.error is not None]:
        first = failures[0]
        raise ValueError(f"{len(failures)} of {len(records)} cases failed, first {first.name}: {first.error}")
    figures = [figure for record in records if (figure := record.figures.get(column)) is not None]
    return fmean(figures) * (-1 if protocols[0] == PICTURE else 1) if figures else None


def _check_settings(cfg: DictConfig) -> None:
    for key in ("input", "reference", "kernel"):
        if cfg[key] is not None:
            raise ValueError(
                f"a benchmark takes no {key}=: give it dataset=table dataset.path=cases.csv,"
                " or dataset=folders dataset.blurred=photos/"
            )
    if (choice := cfg.task.use_reference) not in (True, False, "auto"):
        raise ValueError(f"task.use_reference must be true, false or auto, got {choice!r}")
    require_flag(**{"task.save_pictures": cfg.task.save_pictures})


def _run_cases(trial: Trial, cases: list[Case], folder: RunFolder, column: str) -> list[Record]:
    records = []
    for number, (case, outcome) in enumerate(drive(trial, cases, trial.cfg.task.batch_size, trial.device), 1):
        if isinstance(outcome, Failure):
            if outcome.error is not None:
                traceback.print_exception(outcome.error)
            folder.save(Record(case.name, error=without_local_paths(outcome.cause)))
        elif outcome is not None:
            folder.save(*outcome)
        records.append(record := cast(Record, folder.record(case.name)))
        summary = _outcome(record, column) + " (finished earlier)" * (outcome is None)
        print(f"[{number}/{len(cases)}] {case.name}: {summary}", flush=True)
    return records


def _protocols(cfg: DictConfig, cases: list[Case], typed: list[str], finds_kernels: bool) -> list[str]:
    """Those asked for, as far as there are kernels to score, and the picture's wherever there are none."""
    names = [cfg.task.protocols] if isinstance(cfg.task.protocols, str) else list(cfg.task.protocols or [])
    if names != [PICTURE] and any(key.startswith("nonblind") for key in typed):
        names.append("nonblind")  # the papers' protocols would ignore the solver that was asked for
    known = [*PROTOCOLS, PICTURE]
    if not names:
        raise ValueError(f"task.protocols is empty: expected any of {', '.join(known)}")
    for name in names:
        if name not in known:
            raise config.unknown("protocol", name, known)
    with_kernel = [case.has_kernel for case in cases]
    if not (finds_kernels and any(with_kernel)):
        return [PICTURE]
    asks_for_pictures = any(cfg.task.get(key) is not None for key in ("metrics", "scoring"))
    return list(dict.fromkeys(names + [PICTURE] * (asks_for_pictures or not all(with_kernel))))


def _picture_scorer(
    task: DictConfig, cases: list[Case], hydra: HydraConf | None, device: torch.device
) -> PictureScorer:
    """Raises now for a metric or an extra that would otherwise fail every case."""
    scoring, has_sharp = task.get("scoring") or cases[0].scoring, all(case.has_sharp for case in cases)
    if not isinstance(scoring, str) or scoring not in SCORINGS:
        raise config.unknown("task.scoring", scoring, SCORINGS)
    if scoring == "realblur":
        opencv()
    entries = cast(dict[str, Any], OmegaConf.to_container(task, resolve=True)).get("metrics")
    if entries is None:
        entries = list(SCORINGS[scoring].metrics) if has_sharp else []
    sources = hydra.runtime.config_sources if hydra else []
    folders = [Path(source.path) for source in sources if source.schema == "file"]
    entries = entries if isinstance(entries, list) else [entries]
    metrics = build_metrics(entries, [*folders, config.CONFIG_DIR], device)
    for name, metric in metrics.items():
        if not has_sharp and (metric is None or metric.needs_sharp):
            raise ValueError(f"the metric {name} needs sharp pictures: give dataset.sharp")
    return PictureScorer(scoring if has_sharp else None, metrics)


def _scorer(cfg: DictConfig, name: str, device: torch.device) -> Scorer:
    protocol, cache = PROTOCOLS[name], None if cfg.task.cache is None else Path(cfg.task.cache).expanduser()
    solver = protocol.solver and config.compose("nonblind", protocol.solver, protocol.settings)
    return Scorer(solver or cfg.nonblind, device, cache)


def _outcome(record: Record, column: str) -> str:
    if record.error is not None:
        return f"failed: {record.error}"
    styles = {
        column: "ratio {:.2f}",
        headline(PICTURE): "gain {:+.2f} dB",
        "psnr": "PSNR {:.2f} dB",
        "seconds": "{:.1f} s",
    }
    figures = {key: value for key, value in record.figures.items() if value is not None}
    return ", ".join(style.format(figures[key]) for key, style in styles.items() if key in figures)
