import torch
from torch.nn import functional as F

from deblur_torch.priors.dictionary import KSVD


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def planted(seed):
    """30 atoms, and 1,500 mixes of three of them."""
    generator = seeded(seed)
    atoms = F.normalize(torch.randn(30, 20, generator=generator), dim=-1)
    chosen = torch.rand(1500, 30, generator=generator).topk(3).indices
    return atoms, (torch.randn(1500, 3, 1, generator=generator) * atoms[chosen]).sum(1)


def test_recovers_a_planted_dictionary(device):
    atoms, samples = planted(0)
    found = KSVD(30, 3, samples=1500, sweeps=40)(samples[None].to(device), seeded())[0].cpu()
    assert ((atoms @ found.T).abs().amax(1) > 0.98).sum() >= 26
    torch.testing.assert_close(found.norm(dim=1), torch.ones(30))


def test_a_batch_equals_single_runs(device64):
    samples = torch.stack([planted(seed)[1] for seed in (0, 1)]).to(device64, torch.float64)
    learner = KSVD(30, 3, samples=400, sweeps=2)
    singles = torch.cat([learner(one[None], seeded()) for one in samples])
    torch.testing.assert_close(learner(samples, seeded()), singles)


def test_unused_atoms_make_way_for_the_samples_served_worst(device):
    samples = torch.eye(4, device=device)[None, :2]
    start = torch.eye(4, device=device)[None, 2:]
    learner = KSVD(2, 1, samples=10, sweeps=1)
    torch.testing.assert_close(learner.approximate(samples, learner(samples, seeded(), start)), samples)


def test_rounding_does_not_decide_when_atoms_outnumber_the_samples(device64):
    samples = planted(0)[1][None, :12].to(device64, torch.float64)
    nudged = samples + 1e-15 * torch.randn(samples.shape, generator=seeded(), dtype=torch.float64).to(
        device64
    )
    learner = KSVD(30, 3, samples=400, sweeps=2)
    torch.testing.assert_close(learner(nudged, seeded()), learner(samples, seeded()))
