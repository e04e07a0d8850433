import os
import resource
import signal

import pytest
import torch

from deblur_torch.training import NetworkTrainee, train

pytestmark = pytest.mark.on_host


class ManyTensors(NetworkTrainee):
    def new_network(self):
        return torch.nn.Linear(1, 1)

    def draw(self, photos, dice, number):
        os.kill(os.getpid(), signal.SIGUSR2)  # as Slurm warns every process of a job
        return [dice.rand(1) for _ in range(12)]

    def loss(self, cases):
        return self.network(torch.stack([tensor for case in cases for tensor in case])).square().mean()

    def validate(self, photos, dice):
        return {}


def test_workers_need_few_descriptors_and_leave_the_requeueing_to_their_parent(tmp_path):
    def requeue(*_):
        raise OSError("a worker requeued the job")

    limits, handler = resource.getrlimit(resource.RLIMIT_NOFILE), signal.signal(signal.SIGUSR2, requeue)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(512, limits[0]), limits[1]))
    try:
        (report,) = train(ManyTensors(steps=3, batch=64, learning_rate=0.1), [None], tmp_path, workers=1)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        signal.signal(signal.SIGUSR2, handler)
    assert report.step == 3
