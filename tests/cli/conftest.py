import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hydra._internal.hydra import Hydra

from deblur_torch.cli import main
from deblur_torch.evaluation.datasets import synthetic_cases
from deblur_torch.io.images import write_image

CHECKOUT = Path(__file__).parents[2]

# A method from outside the package. With HOLD set, a job's first start stops in its second case.
SPY = """
import os, time
from pathlib import Path
from deblur_torch.methods import CoarseToFine

calls = []

class Spy(CoarseToFine):
    def fit(self, problem):
        calls.append((self.kernel_size, problem.reference is not None))
        if len(calls) == 2 and "HOLD" in os.environ and "SLURM_RESTART_COUNT" not in os.environ:
            Path(os.environ["HOLD"] + os.environ.get("SLURM_ARRAY_TASK_ID", "")).touch()
            time.sleep(300)
        return super().fit(problem)

class PairSpy(Spy):
    takes_reference = True

class NeedySpy(PairSpy):
    needs_reference = True

class Broken(CoarseToFine):
    def fit(self, problem):
        found = super().fit(problem)
        found.kernel[0, 0, 0] = float("nan")
        return found
"""

# A task that tells what it was given.
ECHO = """
import json, os, torch

def run(cfg, output, device):
    if cfg.seed == 13:
        raise ValueError("unlucky")
    seen = {key: cfg[key] for key in ("input", "reference", "kernel", "output", "seed")}
    seen |= {"path": cfg.dataset.get("path"), "threads": torch.get_num_threads()}
    output.mkdir(parents=True, exist_ok=True)
    (output / "seen.json").write_text(json.dumps(seen))
"""


class Command:
    """The command line, in an empty working folder."""

    tiny = ("task=benchmark", "method=l0", "dataset.crop=72", "dataset.blur_size=7", "method.rounds=2")
    echo = ("task=report", "task.run=echo_task.run")

    def __init__(self, monkeypatch, capsys):
        self.monkeypatch, self.capsys = monkeypatch, capsys

    def __call__(self, *words):
        """Run in this process, and return what it printed."""
        self.monkeypatch.setattr(sys, "argv", ["run.py", *map(str, words)])
        if "-m" in words:  # Hydra would compose the whole config once more, just to read `hydra.mode`
            self.monkeypatch.setattr(Hydra, "get_mode", lambda *_, **__: None)
        main()
        return self.capsys.readouterr().out

    def error(self, *words):
        """The one line that a failing run ends on."""
        with pytest.raises(SystemExit) as stop:
            self(*words)
        self.printed = self.capsys.readouterr()
        assert stop.value.code.startswith("error: ") and "\n" not in stop.value.code
        assert "Traceback" not in self.printed.err
        return stop.value.code

    def start(self, *words, env=os.environ, python=()):
        return subprocess.Popen(
            [sys.executable, *python, CHECKOUT / "run.py", *words],
            env=env,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # A suite that runs in the background would hand down its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    @staticmethod
    def wait_for(file, process):
        deadline = time.monotonic() + 300
        while not Path(file).exists():
            assert process.poll() is None, process.stdout.read()
            assert time.monotonic() < deadline, f"{file} never came"
            time.sleep(0.1)

    @staticmethod
    def results(folder):
        with (Path(folder) / "results.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def ratios(self, folder):
        return {row["name"]: float(row["ratio_sparse"]) for row in self.results(folder)}


@pytest.fixture
def command(tmp_path, tmp_path_factory, monkeypatch, capsys):
    plugins = tmp_path_factory.mktemp("plugins")
    (plugins / "spy.py").write_text(SPY)
    (plugins / "echo_task.py").write_text(ECHO)
    monkeypatch.syspath_prepend(plugins)
    monkeypatch.delitem(sys.modules, "spy", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(plugins))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    monkeypatch.chdir(tmp_path)
    return Command(monkeypatch, capsys)


@pytest.fixture
def table(command):
    """Three cases in files, of which the second has a reference. Returns the words that run them."""
    lines = ["name,blurred,sharp,kernel,reference,kernel_size,border"]
    for case, name in zip(synthetic_cases(["camera"], 3, 7, 0.01, 72, 0), "abc", strict=True):
        sample = case.load()
        write_image(f"{name}.png", sample.blurred)
        write_image("sharp.png", sample.sharp)
        np.savetxt(f"{name}.txt", sample.kernel.numpy())
        lines.append(f"{name},{name}.png,sharp.png,{name}.txt,{'sharp.png,13' if name == 'b' else ',9'},6")
    Path("cases.csv").write_text("\n".join(lines))
    return "task=benchmark", "method=l0", "method.rounds=2", "dataset=table", "dataset.path=cases.csv"
