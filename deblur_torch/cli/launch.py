"""From the user's words to Hydra, and from Hydra's errors back to one line."""

import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import env_override

from ..config import CONFIG_DIR
from .arguments import Arguments
from .help import help_page
from .job import run_job
from .messages import explain, wants_traceback

_INTERRUPTED = 130  # the shell's status for SIGINT


def main() -> None:
    typed = sys.argv[1:]
    if {"-h", "--help"} & set(typed):
        print(help_page())
        return
    arguments = Arguments([], [])
    try:
        arguments = Arguments.parse(typed)
        _launch(arguments)
    except KeyboardInterrupt:
        queued = " Submitted jobs go on: stop them with scancel." if _uses_slurm(arguments) else ""
        print(
            f"\ninterrupted: a rerun with the same output= skips what is finished.{queued}", file=sys.stderr
        )
        raise SystemExit(_INTERRUPTED) from None
    except Exception as error:
        message = explain(error)
        if message is None or wants_traceback():
            raise
        raise SystemExit(f"error: {message}") from None
    finally:
        sys.argv[1:] = typed


def _launch(arguments: Arguments) -> None:
    # Hydra's own flag lets its errors through to us; the user's setting travels under another name.
    environment = {"HYDRA_FULL_ERROR": "1", "DEBLUR_TORCH_TRACEBACK": "1" if wants_traceback() else "0"}
    # torch reads this as it loads. Without it, an operator that Apple's GPU lacks ends the run.
    environment["PYTORCH_ENABLE_MPS_FALLBACK"] = os.environ.get("PYTORCH_ENABLE_MPS_FALLBACK", "1")
    if arguments.sweeps:
        if _uses_slurm(arguments) and not shutil.which("sbatch"):
            raise OSError("hydra/launcher=slurm needs Slurm's sbatch on the PATH: run it on a login node")
        environment |= _importable_in_jobs()
    overrides = [*_implied_overrides(arguments), *arguments.overrides]
    with env_override(environment):
        if arguments.flags or arguments.sweeps or arguments.value("hydra.searchpath"):
            sys.argv[1:] = [*overrides, *arguments.flags]
            hydra.main(config_path=str(CONFIG_DIR), config_name="config", version_base="1.3")(run_job)()
            return
        # hydra.main would compose the config twice, first to see if it asks for a sweep. Ours never does.
        with hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
            cast(Any, GlobalHydra.instance().hydra).run("config", run_job, overrides)


def _implied_overrides(arguments: Arguments) -> list[str]:
    """Settings that follow from the user's, which come later and so win."""
    if arguments.sweeps and arguments.value("hydra/launcher") == "joblib":
        return [f"hydra.launcher.n_jobs={_worker_count(arguments)}"]
    if _uses_slurm(arguments):
        return [f"hydra.launcher.{key}=null" for key in _replaced_requests(arguments)]
    has_own_folder = arguments.value("output") not in (None, "null") or arguments.value("task") == "app"
    if has_own_folder and not arguments.sweeps and arguments.value("hydra.run.dir") is None:
        return ["hydra.run.dir=.", "hydra.output_subdir=null"]  # no stray run folder
    return []


def _replaced_requests(arguments: Arguments) -> list[str]:
    """The preset's requests that the user makes in another way. Slurm refuses two ways at once."""
    gres, per_task = (arguments.value(f"hydra.launcher.{key}") for key in ("gres", "gpus_per_task"))
    replaced = {
        "gpus_per_node": "gpu" in (gres or "") or per_task not in (None, "null"),
        "mem_gb": any(
            re.match(r"\+*hydra\.launcher\.[\w.]*mem[_-]per.*=(?!null)", word) for word in arguments.overrides
        ),
    }
    return [key for key, is_replaced in replaced.items() if is_replaced]


def _worker_count(arguments: Arguments) -> int:
    from joblib import cpu_count

    limits = [cpu_count()]
    # With a worker for every core, two jobs on a large machine would get one core each.
    if (jobs := arguments.job_count()) > 1:
        limits.append(jobs)
    # A worker keeps its CUDA context, of hundreds of MB, after its job: spare ones would fill the GPU.
    devices = set((arguments.value("device") or "auto").split(","))
    if all(device.startswith("cuda:") for device in devices):
        limits.append(len(devices))
    elif devices <= {"auto", "cuda"}:
        from .resources import gpu_count  # loads torch

        limits.append(gpu_count() or cpu_count())
    return min(limits)


def _uses_slurm(arguments: Arguments) -> bool:
    return arguments.value("hydra/launcher") in ("slurm", "submitit_slurm")


def _importable_in_jobs() -> dict[str, str]:
    """A cluster job is a new interpreter, which cannot find a checkout that is not installed."""
    checkout = Path(__file__).parents[2]
    if CONFIG_DIR.parent != checkout:
        return {}
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))}
