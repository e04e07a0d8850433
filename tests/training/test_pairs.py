"""Training a user's network or step from Python."""

import copy
from functools import partial

import pytest
import torch
from safetensors.torch import load_file
from scipy.signal import convolve2d
from torch import nn
from torch.nn import functional as F
from torch.utils.data import DataLoader, get_worker_info
from torchvision.transforms import v2

from deblur_torch import build_method, build_nonblind
from deblur_torch.ranks import launched_ranks
from deblur_torch.simulate import Dice, sample_photo
from deblur_torch.training import PairTrainee, SimulatedPairs, load_network, train
from deblur_torch.training.estimator_cases import simulated_episode
from deblur_torch.training.transfer import Packed

pytestmark = pytest.mark.on_host

PAIRS = [(sharp / 2, sharp) for sharp in Dice(0).rand(6, 3, 16, 16)]
COSINE = partial(torch.optim.lr_scheduler.CosineAnnealingLR, T_max=6)


def layers(*middle):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return nn.Sequential(nn.Conv2d(3, 4, 3, padding=1), *middle, nn.Conv2d(4, 3, 1))


def trainee(network, kind=PairTrainee, **settings):
    usual = {"patch": 12, "steps": 6, "batch": 3, "learning_rate": 0.01, "validation_cases": 2}
    return kind(network, **usual | settings)


def test_the_weights_are_those_of_a_plain_torch_loop(tmp_path):
    network, sgd = layers(nn.BatchNorm2d(4)), partial(torch.optim.SGD, momentum=0.9)
    plain = copy.deepcopy(network)
    settings = {"optimiser": sgd, "schedule": COSINE, "loss": nn.MSELoss(), "max_gradient_norm": None}
    train(trainee(network, patch=16, batch=6, ema_decay=0, **settings), PAIRS, tmp_path)
    schedule, (blurred, sharp) = (
        COSINE(sgd(plain.parameters(), lr=0.01)),
        map(torch.stack, zip(*PAIRS, strict=True)),
    )
    for _ in range(6):
        plain.zero_grad()
        F.mse_loss(plain(blurred), sharp).backward()
        schedule.optimizer.step()
        schedule.step()
    # With BatchNorm's running statistics, and in full precision.
    torch.testing.assert_close(load_file(tmp_path / "network.safetensors"), dict(plain.state_dict()))


def flips_in_a_worker(*pictures):
    assert get_worker_info() is not None
    return v2.RandomHorizontalFlip()(*pictures)


@pytest.mark.parametrize("precision", ["float32", "float16"])
def test_a_stopped_run_with_workers_and_dropout_ends_as_an_unbroken_one_without(tmp_path, precision):
    def run(name, transform, **options):
        network = layers(nn.BatchNorm2d(4), nn.Dropout(0.3))
        model = trainee(network, transform=transform, optimiser=torch.optim.AdamW, schedule=COSINE)
        train(model, PAIRS, tmp_path / name, checkpoint_every=2, precision=precision, **options)
        return model.average.state_dict()

    def stop(report):
        if report.step == 3:
            raise KeyboardInterrupt

    state, whole, steps = torch.get_rng_state(), run("whole", v2.RandomHorizontalFlip()), []
    with pytest.raises(KeyboardInterrupt):
        run("broken", flips_in_a_worker, workers=2, callback=stop)
    broken = run("broken", flips_in_a_worker, workers=1, callback=lambda report: steps.append(report.step))
    torch.testing.assert_close(broken, whole, rtol=0, atol=0)
    assert steps == [3, 4, 5, 6] and torch.equal(torch.get_rng_state(), state)
    with pytest.raises(ValueError, match="other settings"):
        run("broken", None)


def test_each_epoch_has_every_pair_once_and_both_pictures_alike(tmp_path):
    seen, types = [], set()

    class Watched(PairTrainee):
        def loss(self, batch):
            assert torch.equal(2 * batch.blurred, batch.sharp)
            seen.extend(batch.sharp.amax((1, 2, 3)).floor().tolist())
            types.add(self.network(batch.blurred).dtype)
            return super().loss(batch)

    numbered = [(blurred + index / 2, 2 * (blurred + index / 2)) for index, (blurred, _) in enumerate(PAIRS)]
    model = trainee(layers(), Watched, transform=v2.RandomVerticalFlip(), steps=4)
    train(model, numbered, tmp_path, precision="bfloat16")
    assert sorted(seen[:6]) == sorted(seen[6:]) == list(range(6)) and seen[:6] != seen[6:]
    assert types == {torch.bfloat16}


def test_tensorboard_gets_the_curves_and_the_pictures(tmp_path):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    (report,) = train(trainee(layers()), PAIRS, tmp_path, tensorboard=True)
    events = reader.EventAccumulator(str(tmp_path / "network_tensorboard")).Reload()
    assert sum(event.value for event in events.Scalars("training/loss")) / 6 == pytest.approx(report.loss)
    assert events.Scalars("validation/psnr")[0].value == pytest.approx(report.validation["psnr"])
    assert [picture.step for picture in events.Images("validation/pictures")] == [6]


def test_simulated_pairs_collate_and_their_kernels_explain_them():
    photos, kinds = [sample_photo("camera")], {"scene": "photo", "blur": "loops", "camera": "laboratory"}
    pairs = SimulatedPairs(photos, 64, 4, trail=(6, 12), **kinds)
    (batch,) = DataLoader(pairs, batch_size=4)
    assert batch.sharp.shape == (4, 3, 64, 64) and torch.equal(batch.blurred[2], pairs[2].blurred)
    errors = [
        [
            (blurred[0, 16:-16, 16:-16].numpy() - convolve2d(sharp[0], taps, "valid")).var()
            for taps in (kernel, F.pad(torch.ones(1, 1), (16,) * 4))
        ]
        for blurred, sharp, kernel in zip(*batch, strict=True)
    ]
    explained, unexplained = torch.tensor(errors).sum(0)
    assert explained < 0.5 * unexplained


class Sharpener(nn.Module):
    def __init__(self):
        super().__init__()
        self.filter = nn.Conv2d(1, 1, 3, padding=1, padding_mode="replicate")

    def forward(self, level, state):
        return level.blurred + self.filter(level.blurred)


@pytest.mark.parametrize("target", ["kernel", "sharp"])
def test_a_step_is_trained_through_its_method_and_written_alone(tmp_path, target):
    step = Sharpener()
    method = build_method("l0", kernel_size=7, rounds=1, image_step=step, differentiable=True)
    before, ridge = step.filter.weight.clone(), method.kernel_step.ridge.clone()
    settings = {"target": target, "solver": build_nonblind("wiener"), "simulator": {"trail": (3, 5)}}
    model = trainee(method, part="image_step", patch=48, steps=2, batch=1, ema_decay=0, **settings)
    train(model, [sample_photo("camera")], tmp_path)
    loaded = load_network(Sharpener(), tmp_path / "network.safetensors").filter.weight
    assert torch.equal(loaded, step.filter.weight) and not torch.equal(loaded, before)
    assert torch.equal(method.kernel_step.ridge, ridge)


@pytest.mark.parametrize("part", ["image_step", "kernel_step"])
def test_trained_settings_load_into_a_step_that_has_them_as_numbers(tmp_path, part):
    method = build_method("l0", kernel_size=7, rounds=1, differentiable=True)
    settings = {"target": "kernel", "simulator": {"trail": (3, 5)}, "learning_rate": 1e-5, "ema_decay": 0}
    train(
        trainee(method, part=part, patch=48, steps=1, batch=1, **settings), [sample_photo("camera")], tmp_path
    )
    plain = build_method("l0", kernel_size=7, rounds=1)
    step, trained = getattr(plain, part), dict(getattr(method, part).named_parameters())
    before = {name: getattr(step, name) for name in trained}
    load_network(step, tmp_path / "network.safetensors")
    after = {name: getattr(step, name) for name in trained}
    assert after == {name: value.tolist() for name, value in trained.items()} != pytest.approx(before)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"patch": 20},
            r"^pair \d is 16×16, smaller than the 20×20 that a case takes$",
        ),  # from a worker, and still one line
        ({"target": "kernel"}, "has no true kernel"),
        ({"learning_rate": 1e30, "optimiser": torch.optim.SGD, "loss": nn.MSELoss()}, "diverged"),
        ({"loss": nn.L1Loss(reduction="none")}, "must be one number"),
        ({"schedule": torch.optim.lr_scheduler.ReduceLROnPlateau}, "step alone"),
        ({"simulator": {"trial": (3, 5)}}, "did you mean 'trail'"),
    ],
)
def test_mistakes_are_named_and_no_weights_are_written(tmp_path, settings, cause):
    with pytest.raises(ValueError, match=cause):
        train(trainee(layers(), **settings), PAIRS, tmp_path, workers=int("patch" in settings))
    assert list(tmp_path.iterdir()) == []


def test_an_episode_moves_to_a_device_with_its_levels_still_shared():
    episode = simulated_episode([sample_photo("camera")], True, Dice(0), Dice(1)).render()
    packed = Packed.of([episode])
    moved = packed.unpacked(torch.device("meta"))[0]
    assert len(packed.buffers) == 1 and torch.equal(
        packed.unpacked(torch.device("cpu"))[0].truth, episode.truth
    )
    assert moved.truth.is_meta and all(level.blurred.is_meta for level in moved.rounds)
    assert len(set(map(id, moved.rounds))) == len(set(map(id, episode.rounds))) < len(episode.rounds)


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ("SLURM_PROCID=0 SLURM_NTASKS=8", (0, 1, 0)),  # a batch script, before any srun
        ("SLURM_PROCID=5 SLURM_STEP_NUM_TASKS=8 SLURM_LOCALID=1", (5, 8, 1)),
        ("SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 RANK=6 WORLD_SIZE=8 LOCAL_RANK=2", (6, 8, 2)),
    ],
)
def test_a_process_knows_its_place(monkeypatch, variables, ranks):
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    assert launched_ranks() == ranks
