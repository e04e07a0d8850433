"""Compare a GPU's results and times with the CPU's, as a table to paste into a bug report.

    python scripts/check_gpu.py [--device cuda:1] [--json gpu.json]

The rows are the operators with their gradients, the solvers, the methods, a folder in batches, the simulator,
and a few training steps of every model. On CUDA, the last rows hold graphs against the same GPU without them.
A row that fails does not stop the others, and the exit is non-zero unless all pass.
"""

import argparse
import json
import os
import platform
import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch.allocator import keep_temporaries
from deblur_torch.search.faiss_search import faiss_has_gpu
from scripts.gpu_checks import graphs, restoring, training
from scripts.gpu_checks.comparison import Outcome, shaken

_REPORT = "CHECK_GPU_REPORT"  # the variable that hands the report to a fresh process


def parsed_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--json", type=Path, help="write the rows to this file, after each one")
    parser.add_argument(
        "--only", type=re.compile, default="", help="run the rows that this expression matches"
    )
    parser.add_argument("--minutes", type=float, default=7.5, help="start no row after this time")
    parser.add_argument("--side", type=int, default=384, help="of the test photo, up to 512")
    parser.add_argument("--repeats", type=int, default=2, help="runs of a row on a GPU; the last is timed")
    parser.add_argument("--shapes", type=int, default=60, help="for the graphs' stress tests; 0 skips them")
    return parser.parse_args()


def chosen_rows(arguments: argparse.Namespace, device: torch.device) -> dict[str, Callable[[], Outcome]]:
    image, sharp, kernel = shaken(arguments.side, 15, 0)
    methods = restoring.method_checks(sharp)
    checks = restoring.operator_checks(kernel) | restoring.solver_checks(kernel) | methods
    checks |= restoring.folder_checks() | training.simulator_checks() | training.training_checks()
    repeats = 1 if device.type == "cpu" else max(1, arguments.repeats)
    rows: graphs.Rows = {name: partial(check.run, image, device, repeats) for name, check in checks.items()}
    if device.type == "cuda":
        torch.cuda.set_device(device)
        rows |= graphs.method_rows(methods, arguments.side, device)
        rows |= graphs.stress_rows(device, arguments.shapes) if arguments.shapes > 0 else {}
    return {name: row for name, row in rows.items() if arguments.only.search(name)}


def attempted(row: Callable[[], Outcome]) -> dict[str, Any]:
    try:
        outcome = row()
    except (Exception, SystemExit) as error:  # whatever it is, it belongs in the report
        cause = f"{type(error).__name__}: " + str(error).partition("\n")[0][:200]
        return Outcome(False, cause)._asdict() | {"status": "FAIL", "traceback": traceback.format_exc()}
    return outcome._asdict() | {"status": "ok" if outcome.passed else "FAIL"}


def fault_of(device: str | torch.device) -> str | None:
    """Why the device cannot compute. After some errors CUDA serves a process no more."""
    try:
        torch.ones(1, device=device).sum().item()
    except (RuntimeError, AssertionError) as error:
        return str(error).splitlines()[0]
    return None


def new_report(device: torch.device) -> dict[str, Any]:
    model = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    facts = {"device": model, "torch": torch.__version__, "faiss_on_gpu": faiss_has_gpu()}
    facts |= {"cpu_threads": torch.get_num_threads(), "platform": platform.platform()}
    print("; ".join(f"{name}: {value}" for name, value in facts.items()))
    print(f"\n| | CPU, or graphs off, s | {device}, s | agreement | |\n| --- | ---: | ---: | --- | --- |")
    return facts | {"started": time.time(), "rows": []}


def main() -> None:
    keep_temporaries()
    warnings.filterwarnings("ignore", "the frame around")  # the note of the letterbox's row
    arguments = parsed_arguments()
    if fault := fault_of(arguments.device):
        sys.exit(f"error: no device {arguments.device}: {fault}")
    if arguments.json and (arguments.json.is_dir() or not arguments.json.parent.is_dir()):
        sys.exit(f"error: --json needs a file in a folder that exists, got {arguments.json}")
    device = torch.zeros(1, device=arguments.device).device
    if not (rows := chosen_rows(arguments, device)):
        sys.exit(f"error: no row matches --only {arguments.only.pattern}")
    report = json.loads(os.environ[_REPORT]) if _REPORT in os.environ else new_report(device)
    for name in list(rows)[len(report["rows"]) :]:
        late = Outcome(False, f"not started within --minutes {arguments.minutes:g}")._asdict()
        is_late = time.time() - report["started"] > 60 * arguments.minutes
        row = {"name": name} | (late | {"status": "skipped"} if is_late else attempted(rows[name]))
        report["rows"].append(row)
        times = ("" if row[key] is None else f"{row[key]:.3f}" for key in ("baseline_seconds", "seconds"))
        print("|", " | ".join([name, *times, row["agreement"], row["status"]]), "|", flush=True)
        if arguments.json:
            arguments.json.write_text(json.dumps(report, indent=1))
        if not row["passed"] and fault_of(device):
            os.execve(sys.executable, sys.orig_argv, os.environ | {_REPORT: json.dumps(report)})
    passed = sum(row["passed"] for row in report["rows"])
    print(f"\n{passed} of {len(rows)} rows pass, in {(time.time() - report['started']) / 60:.1f} min")
    sys.exit(passed < len(rows))


if __name__ == "__main__":
    main()
