"""
Send jobs to a cluster
======================

A data set splits into shards, one for each job, and a report merges them. This script runs two shards on
this machine. On a login node, give it ``slurm``, and the same jobs go to the queue with a GPU:

.. code-block:: bash

    python examples/gallery/plot_6_cluster.py slurm hydra.launcher.partition=gpu

A job that is preempted goes on where it stopped.
"""

import subprocess
import sys
import tempfile

launcher, *options = sys.argv[1:] or ["joblib"]
folder = tempfile.TemporaryDirectory(dir=".")  # the nodes must see it


def run(*words: str) -> None:
    """``python run.py`` with these words."""
    command = [sys.executable, "-c", "from deblur_torch.cli import main; main()", *words]
    print(subprocess.run(command, cwd=folder.name, check=True, stdout=subprocess.PIPE, text=True).stdout)


small = "dataset.scenes=[astronaut,camera]", "dataset.crop=160", "dataset.blur_size=13"
shards = "shard=0,1", "shards=2", f"hydra/launcher={launcher}", *options
run("-m", "task=benchmark", "method=l0", *small, *shards, "output=shards")

# %%
# The merged figures are those of one whole run.

run("task=report", "input=shards", "output=report")
folder.cleanup()
