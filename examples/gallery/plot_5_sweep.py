"""
Sweep a parameter
=================

``-m`` runs a benchmark for each listed value, and ``task=report`` compares them: in ``report.html``, and in
a CSV file for plots of your own.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

folder = tempfile.TemporaryDirectory()


def run(*words: str) -> None:
    """``python run.py`` with these words."""
    command = [sys.executable, "-c", "from deblur_torch.cli import main; main()", *words]
    subprocess.run(command, cwd=folder.name, check=True, stdout=subprocess.DEVNULL)


small = "dataset.scenes=[astronaut,camera]", "dataset.crop=160", "dataset.blur_size=13"
run("-m", "task=benchmark", "method=l0", *small, "method.kernel_step.ridge=0.01,0.1,1,10", "output=sweep")
run("task=report", "input=sweep", "output=report")

# %%
# An error ratio of 1 is as good as knowing the kernel.

with Path(folder.name, "report", "results.csv").open(encoding="utf-8-sig") as file:
    rows = list(csv.DictReader(file))
folder.cleanup()

axes = plt.figure(figsize=(7, 3), layout="constrained").add_subplot(xlabel="error ratio")
for name in dict.fromkeys(row["name"] for row in rows):
    own = [row for row in rows if row["name"] == name]
    axes.plot([float(row["ratio_sparse"]) for row in own], [row["run"] for row in own], "o-", label=name)
axes.legend()
plt.show()
