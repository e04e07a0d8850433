import subprocess
import sys
from pathlib import Path

from tests.simulated_gpu import NAME as SIMULATED

SCRIPTS = Path(__file__).parents[1] / "scripts"


def test_the_gpu_check_agrees_with_the_cpu(device):
    """With no GPU to hand, on the simulated one: in a process of its own, since it displaces CUDA."""
    name = SIMULATED if device.type in ("cpu", SIMULATED) else str(device)
    setup = "from tests.simulated_gpu import simulated_device; simulated_device()" * (name == SIMULATED)
    program = f"{setup}\nimport runpy; runpy.run_path('scripts/check_gpu.py', run_name='__main__')"
    command = [sys.executable, "-c", program, "--device", name, "--side", "88", "--repeats", "1"]
    # auto takes as long as all the rest, and goldstein's chaos has no answer on so few pixels.
    command += ["--only", "^(?!method=(auto|goldstein))"]
    checked = subprocess.run(command, capture_output=True, text=True, cwd=SCRIPTS.parent)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert checked.stdout.count("| ok |") == 22
