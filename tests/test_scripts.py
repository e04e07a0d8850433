import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from scripts import check_gpu
from scripts.gpu_checks import restoring
from tests.simulated_gpu import NAME as SIMULATED

SCRIPTS = Path(__file__).parents[1] / "scripts"


def test_the_gpu_check_agrees_with_the_cpu(device, tmp_path):
    """With no GPU to hand, on the simulated one: in a process of its own, since it displaces CUDA."""
    name = SIMULATED if device.type in ("cpu", SIMULATED) else str(device)
    setup = "from tests.simulated_gpu import simulated_device; simulated_device()" * (name == SIMULATED)
    program = f"{setup}\nimport runpy; runpy.run_path('scripts/check_gpu.py', run_name='__main__')"
    command = [sys.executable, "-c", program, "--device", name, "--side", "88", "--repeats", "1"]
    # auto takes as long as all the rest, and goldstein's chaos has no answer on so few pixels.
    command += [
        "--only",
        "^(?!method=(auto|goldstein)|batch|train|graphs|simulator.*objects)",
        "--json",
        tmp_path / "gpu.json",
    ]
    checked = subprocess.run(command, capture_output=True, text=True, cwd=SCRIPTS.parent)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    rows = json.loads((tmp_path / "gpu.json").read_text())["rows"]
    assert checked.stdout.count("| ok |") == len(rows) == 36


@pytest.mark.on_host
def test_the_gpu_check_goes_on_after_a_failure(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(restoring.OPERATORS, "sinc", lambda *_: 1 / 0)
    monkeypatch.setitem(restoring.OPERATORS, "wiener", lambda image, _: image * torch.rand(image.shape))
    words = ["--device", "cpu", "--side", "48", "--only", "operator (sinc|wiener|raar)|train.*mixture"]
    monkeypatch.setattr(sys, "argv", ["check_gpu.py", *words, "--json", str(tmp_path / "gpu.json")])
    with pytest.raises(SystemExit, match="True"):
        check_gpu.main()
    rows = json.loads((tmp_path / "gpu.json").read_text())["rows"]
    assert [row["status"] for row in rows] == ["FAIL", "FAIL", "ok", "ok"]
    assert "ZeroDivisionError" in capsys.readouterr().out
