"""Patch mixtures and networks on disk: safetensors, which holds numbers and can run no code."""

import copy
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from ..networks.detector import DetectorNetwork
from ..networks.estimator import EstimatorNetwork
from ..networks.judge import JudgeNetwork
from ..nonblind.unrolled import UnrolledNetwork
from ..priors.mixture import PatchMixture
from .atomic import atomic_write

FORMAT_VERSION = 1
_PACKAGED = Path(__file__).parents[1] / "weights"
_STEPS = {"EstimatorNetwork": ("LearnedEdges", "LearnedFit")}  # that hold it as their `network`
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
    return _loaded(PatchMixture, path)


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
    return type(network) in (UnrolledNetwork, JudgeNetwork, EstimatorNetwork, DetectorNetwork)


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
    return _loaded(UnrolledNetwork, path)


def load_judge(path: str | Path) -> nn.Module:
    """The judge's network, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _loaded(JudgeNetwork, path)


def load_estimator(path: str | Path) -> EstimatorNetwork:
    """The learned estimator's two networks, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _loaded(EstimatorNetwork, path)


def load_detector(path: str | Path) -> DetectorNetwork:
    """The blur detector's network, frozen.

    Parameters
    ----------
    path : str or Path
        A weights file, or the bare name of a packaged one.
    """
    return _loaded(DetectorNetwork, path)


def load_into(network: nn.Module, path: str | Path) -> None:
    """Give `network` the weights of a file that holds one of its class."""
    state = _loaded(type(network), path).state_dict()
    load_matching(network, network.upgraded(state) if isinstance(network, UnrolledNetwork) else state)


def load_matching(network: nn.Module, state: dict[str, Tensor]) -> None:
    """A part that an older version lacks, or has in another size, keeps its starting values."""
    own = network.state_dict()
    resized = {name.split(".")[0] for name, values in state.items() if values.shape != own[name].shape}
    network.load_state_dict(
        {n: values for n, values in state.items() if n.split(".")[0] not in resized}, False
    )


def _loaded(kind: Any, path: str | Path) -> Any:
    packaged = _PACKAGED / f"{path}.safetensors"
    file = packaged if Path(path).name == str(path) and packaged.is_file() else Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"no weights file at {path}")
    with torch.device("cpu"):
        module = _read(kind, file.resolve(), file.stat().st_mtime_ns)
    return copy.deepcopy(module)


@lru_cache(maxsize=8)
def _read(kind: Any, file: Path, _modified: int) -> nn.Module:
    name, newest = kind.__name__, getattr(kind, "version", 1)
    refusal = (
        f"{file} is not a patch mixture" if kind is PatchMixture else f"{file} holds no weights of a {name}"
    )
    try:
        with safe_open(file, "pt") as stored:
            stamp, tensors = stored.metadata() or {}, {key: stored.get_tensor(key) for key in stored.keys()}  # noqa: SIM118
        if kind is not PatchMixture and stamp.get("network") not in (name, *_STEPS.get(name, ())):
            raise ValueError(refusal)
        if (version := stamp.get("format_version")) not in [str(n + 1) for n in range(newest)]:
            raise ValueError(f"{file} has format version {version}, and this release reads up to {newest}")
        check_finite(file, *tensors.values())
        if kind is PatchMixture:
            return _mixture(*(tensors[key].float() for key in ("weights", "scales", "factors")))
        with torch.random.fork_rng(devices=[]):  # new layers draw from the user's random numbers
            network = kind() if version == str(newest) else kind(int(str(version)))
        network.load_state_dict({key.removeprefix("network."): value for key, value in tensors.items()})
    except (SafetensorError, RuntimeError, LookupError) as error:
        raise ValueError(f"{refusal}: {str(error).splitlines()[0]}") from error
    return network.requires_grad_(False).eval()


def _mixture(weights: Tensor, scales: Tensor, packed: Tensor) -> PatchMixture:
    size = int((2 * packed.shape[1]) ** 0.5)
    factors = packed.new_zeros(len(packed), size, size)
    factors[:, *torch.tril_indices(size, size)] = packed
    return PatchMixture(weights, factors @ factors.mT * scales[:, None, None])


def check_finite(file: Path, *tensors: Tensor) -> None:
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise ValueError(f"{file} holds weights that are NaN or infinite")
