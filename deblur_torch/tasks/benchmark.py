"""Score a method on a data set, case by case, going on from whatever an earlier run finished."""

from pathlib import Path
from typing import Any, cast

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf

from .. import config
from ..evaluation.cases import Case
from ..evaluation.manifest import make_manifest
from ..evaluation.metrics import Scorer
from ..evaluation.protocols import PROTOCOLS
from ..evaluation.records import Record, RunFolder, claim_folder
from ..evaluation.report import write_report
from ..evaluation.runs import load_runs
from .sharding import take_shard
from .trial import Trial


def run(cfg: DictConfig, output: Path, device: torch.device) -> float | None:
    """Returns the mean error ratio of this shard's cases, under the first protocol."""
    for key in ("input", "reference", "kernel"):
        if cfg[key] is not None:
            raise ValueError(f"a benchmark takes no {key}=: give it dataset=table dataset.path=cases.csv")
    hydra = HydraConfig.get() if HydraConfig.initialized() else None
    cases = _load_cases(cfg.dataset)
    own_cases = take_shard(cases, cfg.shard, cfg.shards)
    scorers = _scorers(cfg, device, OmegaConf.to_container(hydra.overrides.task) if hydra else [])
    trial = Trial(cfg, scorers, device)
    trial.check(cases, output)
    claim_folder(output, [case.name for case in cases])

    choices = hydra.runtime.choices if hydra else {"method": cfg.method._target_.rpartition(".")[2]}
    identities = {name: scorer.identity for name, scorer in scorers.items()}
    folder = RunFolder(output, make_manifest(cfg, choices, device, identities, [case.name for case in cases]))
    folder.begin()
    ratio = f"ratio_{next(iter(scorers))}"
    failures, ratios = [], []
    for number, case in enumerate(own_cases, 1):
        earlier = folder.record(case.name)
        record = trial.run(case, earlier)
        if record is not earlier:
            folder.save(record)
        if record.error is None:
            ratios.append(cast(float, record.figures[ratio]))
        else:
            failures.append(record)
        outcome = _outcome(record, ratio) + " (finished earlier)" * (record is earlier)
        print(f"[{number}/{len(own_cases)}] {case.name}: {outcome}", flush=True)

    write_report(load_runs([folder]), output)
    if failures:
        first = failures[0]
        raise ValueError(
            f"{len(failures)} of {len(own_cases)} cases failed, first {first.name}: {first.error}"
        )
    return sum(ratios) / len(ratios) if ratios else None


def _load_cases(dataset: DictConfig) -> list[Case]:
    # Not Hydra's instantiate, which resolves twice, and so would read a path's "${" as syntax.
    settings = cast(dict[str, Any], OmegaConf.to_container(dataset, resolve=True))
    del settings["name"]
    return list(get_method(settings.pop("_target_"))(**settings))


def _scorers(cfg: DictConfig, device: torch.device, overrides: Any) -> dict[str, Scorer]:
    names = [cfg.task.protocols] if isinstance(cfg.task.protocols, str) else list(cfg.task.protocols or [])
    if any(override.lstrip("+").startswith("nonblind") for override in overrides):
        names.append("nonblind")  # the papers' protocols would ignore the solver that was asked for
    if not names:
        raise ValueError(f"task.protocols is empty: expected any of {', '.join(PROTOCOLS)}")
    cache = None if cfg.task.cache is None else Path(cfg.task.cache).expanduser()
    scorers = {}
    for name in dict.fromkeys(names):
        if name not in PROTOCOLS:
            raise config.unknown("protocol", name, PROTOCOLS)
        protocol = PROTOCOLS[name]
        solver = (
            config.compose("nonblind", protocol.solver, protocol.settings)
            if protocol.solver
            else cfg.nonblind
        )
        scorers[name] = Scorer(solver, device, cache)
    return scorers


def _outcome(record: Record, ratio: str) -> str:
    if record.error is not None:
        return f"failed: {record.error}"
    seconds = record.figures.get("seconds")
    return f"ratio {record.figures[ratio]:.2f}" + (f", {seconds:.1f} s" if seconds else "")
