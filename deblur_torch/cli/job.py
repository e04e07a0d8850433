"""One job: find its folder and its device, and run its task. Launchers call this in their workers."""

import gc
import io
import multiprocessing
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from hydra.utils import get_method
from omegaconf import DictConfig

from ..allocator import keep_temporaries
from ..config.checks import require_flag
from ..config.kinds import check_kinds
from .messages import JobError, explain, wants_traceback
from .unused import check_unused, drop_foreign_settings


def run_job(cfg: DictConfig) -> float | None:
    """Returns the task's figure, which a sweeper minimises."""
    hydra = HydraConfig.get()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal lacks is no failure
    if multiprocessing.current_process().name.startswith("LokyProcess"):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, joblib stops its workers itself
    try:
        check_unused(cfg, hydra)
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
    with _loading_libraries():
        if "check" in cfg.task:
            get_method(cfg.task.check)(cfg)  # what can be refused without torch is refused at once
        require_flag(cuda_graphs=cfg.cuda_graphs)
        from ..graphs import cuda_graphs  # loads torch
        from .resources import claim_device

        run = get_method(cfg.task.run)
    keep_temporaries()
    with claim_device(cfg.device, hydra) as device, cuda_graphs(cfg.cuda_graphs):
        drop_foreign_settings(cfg, hydra)
        for group in ("method", "nonblind", "blur", "search"):
            check_kinds(group, cfg[group])
        return run(cfg, _output_folder(cfg, hydra), device)


@contextmanager
def _loading_libraries() -> Iterator[None]:
    """Keep the garbage collector off torch's objects, which last until the exit. It would cost a second."""
    if "torch" in sys.modules:  # a later job, or a program of the user's
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _output_folder(cfg: DictConfig, hydra: HydraConf) -> Path:
    if cfg.output is None:
        return Path(hydra.runtime.output_dir)
    folder = Path(str(cfg.output))
    return folder / str(hydra.sweep.subdir) if hydra.mode == RunMode.MULTIRUN else folder
