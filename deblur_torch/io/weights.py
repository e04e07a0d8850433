"""Patch mixtures and networks on disk: safetensors, which holds numbers and can run no code."""

import copy
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from ..nonblind.unrolled import UnrolledNetwork
from ..priors.estimator_networks import EstimatorNetwork
from ..priors.judge import JudgeNetwork
from ..priors.mixture import PatchMixture
from ..priors.networks import Network
from .atomic import atomic_write

FORMAT_VERSION = 1
_PACKAGED = Path(__file__).parents[1] / "weights"
_STEPS = {"EstimatorNetwork": ("LearnedEdges", "LearnedFit")}
_JITTER = 1e-5  # makes the covariances, which lack the mean's direction, positive definite


def save_mixture(path: Path, weights: Tensor, covariances: Tensor) -> None:
    """Store each covariance as its Cholesky factor in half precision: small, and still positive."""
    size = covariances.shape[-1]
    scales = covariances.diagonal(dim1=1, dim2=2).mean(1).clamp_min(1e-12)
    unit = covariances.double() / scales[:, None, None] + _JITTER * torch.eye(size)
    rows, columns = torch.tril_indices(size, size)
    factors = torch.linalg.cholesky(unit)[:, rows, columns].half()
    tensors = {"weights": weights.float(), "scales": scales.float(), "factors": factors.contiguous()}
    with atomic_write(path) as temporary:
        temporary.write_bytes(save(tensors, {"format_version": str(FORMAT_VERSION)}))


def load_mixture(path: str | Path) -> PatchMixture:
    """A Gaussian mixture on patches.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    file = _find(path)
    with torch.device("cpu"):
        return copy.deepcopy(_load(file.resolve(), file.stat().st_mtime_ns))


@lru_cache(maxsize=4)
def _load(file: Path, _modified: int) -> PatchMixture:
    try:
        with safe_open(file, "pt") as stored:
            version = (stored.metadata() or {}).get("format_version")
            if version != str(FORMAT_VERSION):
                raise ValueError(
                    f"{file} has format version {version}, and this release reads {FORMAT_VERSION}"
                )
            weights, scales, packed = (
                stored.get_tensor(name).float() for name in ("weights", "scales", "factors")
            )
        check_finite(file, weights, scales, packed)
        size = int((2 * packed.shape[1]) ** 0.5)
        factors = packed.new_zeros(len(packed), size, size)
        factors[:, *torch.tril_indices(size, size)] = packed
        return PatchMixture(weights, factors @ factors.mT * scales[:, None, None])
    except (SafetensorError, RuntimeError, IndexError) as error:
        raise ValueError(f"{file} is not a patch mixture: {str(error).splitlines()[0]}") from error


def save_network(path: Path, network: nn.Module) -> None:
    """Our packaged networks' filters go in half precision, which changes no picture. All else stays."""
    halves = is_packaged_kind(network)
    tensors = {
        # Copies, since safetensors refuses tensors that share memory.
        name: (value.half() if halves and value.ndim == 4 else value).cpu().contiguous().clone()
        for name, value in network.state_dict().items()
    }
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("training diverged to weights that are NaN or infinite: try a lower learning rate")
    stamp = {"format_version": str(getattr(network, "version", 1)), "network": type(network).__name__}
    with atomic_write(path) as temporary:
        temporary.write_bytes(save(tensors, stamp))


def is_packaged_kind(network: nn.Module) -> bool:
    return type(network) in (UnrolledNetwork, JudgeNetwork, EstimatorNetwork)


def is_stamped(file: Path) -> bool:
    """Whether `file` is a weights file of the kind that training writes."""
    with suppress(SafetensorError, OSError), safe_open(file, "pt") as stored:
        return "format_version" in (stored.metadata() or {})
    return False


def load_solver(path: str | Path) -> nn.Module:
    """The learned solver's network, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _fresh_network(UnrolledNetwork, _find(path))


def load_judge(path: str | Path) -> nn.Module:
    """The judge's network, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _fresh_network(JudgeNetwork, _find(path))


def load_estimator(path: str | Path) -> EstimatorNetwork:
    """The learned estimator's two networks, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _fresh_network(EstimatorNetwork, _find(path))


def load_into(network: nn.Module, path: str | Path) -> None:
    """Give `network` the weights of a file that holds one of its class."""
    state = _fresh_network(type(network), _find(path)).state_dict()
    # An older version lacks some layers, which keep their starting values.
    network.load_state_dict(network.upgraded(state) if isinstance(network, UnrolledNetwork) else state, False)


def _fresh_network(blank: type[Network], file: Path) -> Network:
    with torch.device("cpu"):
        return cast(
            Network, copy.deepcopy(_load_network(cast(Any, blank), file.resolve(), file.stat().st_mtime_ns))
        )


@lru_cache(maxsize=4)
def _load_network(blank: type, file: Path, _modified: int) -> nn.Module:
    kind, newest = blank.__name__, getattr(blank, "version", 1)
    try:
        with safe_open(file, "pt") as stored:
            stamp = stored.metadata() or {}
            # A step that was trained through its method holds the network under this name.
            prefix = "network." if stamp.get("network") in _STEPS.get(kind, ()) else ""
            if stamp.get("network") != kind and not prefix:
                raise ValueError(f"{file} holds no weights of a {kind}")
            if (version := stamp.get("format_version", "")) not in [str(n + 1) for n in range(newest)]:
                raise ValueError(
                    f"{file} has format version {version}, and this release reads up to {newest}"
                )
            tensors = {name.removeprefix(prefix): stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
        check_finite(file, *tensors.values())
        with torch.random.fork_rng(devices=[]):  # new layers draw from the user's random numbers
            network = blank() if version == str(newest) else blank(int(version))
        network.load_state_dict(tensors)
    except (SafetensorError, RuntimeError) as error:
        raise ValueError(f"{file} holds no weights of a {kind}: {str(error).splitlines()[0]}") from error
    return network.requires_grad_(False).eval()


def check_finite(file: Path, *tensors: Tensor) -> None:
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise ValueError(f"{file} holds weights that are NaN or infinite")


def _find(path: str | Path) -> Path:
    packaged = _PACKAGED / f"{path}.safetensors"
    file = packaged if Path(path).name == str(path) and packaged.is_file() else Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"no weights file at {path}")
    return file
