import subprocess
from pathlib import Path

import pytest

from scripts.local_slurm import local_slurm, missing_programs


@pytest.mark.skipif(bool(missing_programs()), reason="needs slurmctld, slurmd, slurm-client and munge")
def test_a_sharded_benchmark_survives_requeueing_and_equals_a_local_run(command):
    words = [*command.tiny, "dataset.scenes=[camera,coffee]", "dataset.paths=2", "method._target_=spy.Spy"]
    sweep = ["-m", "shard=range(2)", "shards=2", "output=it's ${a} 100%j", "hydra/launcher=slurm"]
    resources = ["hydra.launcher.gpus_per_node=null", "hydra.launcher.cpus_per_task=1"]
    with local_slurm() as cluster:
        process = command.start(*words, *sweep, *resources, env=cluster | {"HOLD": "held"})
        try:
            for job in range(2):
                command.wait_for(f"held{job}", process)
            # The two ways that a job is requeued: killed by the cluster, and warned so that it asks itself.
            subprocess.run(["scontrol", "requeue", "1_0"], env=cluster, check=True)
            subprocess.run(["scancel", "--signal=USR2", "1_1"], env=cluster, check=True)
            printed = process.communicate(timeout=400)[0]
        finally:
            process.kill()
    assert process.returncode == 0, printed
    logs = [log.read_text() for log in Path("multirun").rglob("*_log.out")]
    assert [log.count("finished earlier") for log in logs] == [1, 1]

    command("task=report", "input=it's ${a} 100%j", "output=merged")
    command(*words, "task.cache=null", "output=local")
    assert len(command.ratios("local")) == 4
    assert command.ratios("merged") == pytest.approx(command.ratios("local"), rel=1e-4)
