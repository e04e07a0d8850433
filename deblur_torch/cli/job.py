"""One job: find its folder and its device, and run its task. Launchers call this in their workers."""

import io
import multiprocessing
import re
import signal
import sys
import traceback
from pathlib import Path

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf

from ..allocator import keep_temporaries
from ..kinds import check_kinds
from .messages import JobError, explain, wants_traceback


def run_job(cfg: DictConfig) -> float | None:
    """Returns the task's figure, which a sweeper minimises."""
    hydra = HydraConfig.get()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal lacks is no failure
    if multiprocessing.current_process().name.startswith("LokyProcess"):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, joblib stops its workers itself
    try:
        _refuse_ignored_choices(hydra)
        _note_ignored_settings(cfg, hydra)
        return _run_task(cfg, hydra)
    except Exception as error:
        message = explain(error)
        if message is None or wants_traceback():
            traceback.print_exc()
            message = message or f"{type(error).__name__}: {error}"
        if hydra.mode != RunMode.MULTIRUN:
            raise SystemExit(f"error: {message}") from None
        # An exit would end the whole sweep; Hydra holds an exception back until the other jobs are done.
        print(f"job {hydra.job.num} failed: {message}", file=sys.stderr, flush=True)
        raise JobError(f"the first job to fail was number {hydra.job.num}: {message}") from None


def _run_task(cfg: DictConfig, hydra: HydraConf) -> float | None:
    if "check" in cfg.task:
        get_method(cfg.task.check)(cfg)  # what can be refused without torch is refused at once
    from ..graphs import cuda_graphs  # loads torch
    from .resources import claim_device

    keep_temporaries()
    if not isinstance(cfg.cuda_graphs, bool):
        raise ValueError(f"cuda_graphs must be true or false, got {cfg.cuda_graphs!r}")
    with claim_device(cfg.device, hydra) as device, cuda_graphs(cfg.cuda_graphs):
        for group in ("method", "nonblind", "blur", "search"):
            check_kinds(group, cfg[group])
        return get_method(cfg.task.run)(cfg, _output_folder(cfg, hydra), device)


def _refuse_ignored_choices(hydra: HydraConf) -> None:
    choices = hydra.runtime.choices
    for group in ("hydra/launcher", "hydra/sweeper"):
        if hydra.mode != RunMode.MULTIRUN and choices[group] != "basic":
            raise ValueError(f"{group}={choices[group]} needs -m: without it the job would just run here")
    if choices["task"] == "deblur" and choices["dataset"] != "synthetic":
        raise ValueError(f"dataset={choices['dataset']} needs task=benchmark")
    if choices["blur"] != "auto" and choices["task"] in ("report", "train", "layout"):
        raise ValueError(f"blur={choices['blur']} has no effect on task={choices['task']}")
    if choices.get("model") and choices["task"] in ("deblur", "benchmark", "report", "layout"):
        raise ValueError(f"model={choices['model']} needs task=train")


def _note_ignored_settings(cfg: DictConfig, hydra: HydraConf) -> None:
    """These may be fair in a sweep, where another job uses them, so they are no error."""
    reasons = {}
    if "${search}" not in str(OmegaConf.to_container(cfg.method)):
        reasons["search"] = "this method looks for no neighbours"
    if hydra.runtime.choices["task"] == "deblur" and cfg.kernel is not None:
        reasons |= dict.fromkeys(("method", "kernel_size", "focal_length"), "kernel= skips the estimation")
    for key in (override.lstrip("+~").partition("=")[0] for override in hydra.overrides.task):
        if reason := reasons.get(re.split(r"[./]", key)[0]):
            print(f"note: {key} has no effect: {reason}", file=sys.stderr)


def _output_folder(cfg: DictConfig, hydra: HydraConf) -> Path:
    if cfg.output is None:
        return Path(hydra.runtime.output_dir)
    folder = Path(str(cfg.output))
    return folder / str(hydra.sweep.subdir) if hydra.mode == RunMode.MULTIRUN else folder
