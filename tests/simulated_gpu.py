"""A stand-in for a GPU that computes real values: `pytest --device simulated`.

Fake CUDA tensors have no values, so they cannot run a method that branches on what it finds. These keep
theirs in CPU tensors, yet are on a device of their own. As on a GPU, mixing them with CPU tensors or
generators fails, and so does handing them to NumPy; and our code takes its GPU branches for them.
What CUDA leaves undefined, or cannot do, is refused.
"""

from functools import cache

import torch
from torch.utils import backend_registration

NAME = "simulated"
aten = torch.ops.aten
_INDEXING = {aten.index, aten.index_put_, aten.index_put, aten._index_put_impl_}


class Simulated(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            values.shape,
            values.stride(),
            values.storage_offset(),
            dtype=values.dtype,
            device=f"{NAME}:0",
        )
        torch._C._set_conj(tensor, values.is_conj())
        torch._C._set_neg(tensor, values.is_neg())
        tensor.held = values
        return tensor

    def __repr__(self):
        return f"{NAME} {self.held!r}"

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, *args, **(kwargs or {}))


def _on_cpu(value, func, may_stray=False):
    """Only a copy, a list of indices and a scalar may bring a CPU tensor in."""
    if isinstance(value, Simulated):
        return value.held
    if isinstance(value, list | tuple):
        return [_on_cpu(part, func, may_stray or func.overloadpacket in _INDEXING) for part in value]
    if isinstance(value, torch.Generator) or (
        isinstance(value, torch.Tensor) and value.ndim and not may_stray
    ):
        raise RuntimeError(f"{func} mixes the CPU and the {NAME} device")
    return torch.device("cpu") if isinstance(value, torch.device) else value


def _on_device(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_on_device, value))
    return Simulated(value) if isinstance(value, torch.Tensor) else value


def _refuse_what_cuda_would(func, args):
    if func in (aten.median.dim, aten.nanmedian.dim) and torch.are_deterministic_algorithms_enabled():
        raise RuntimeError("CUDA's median with indices has no deterministic implementation")
    if func is aten._fft_c2r.default:
        spectrum, (*others, last), length = args[0], args[1], args[3]
        lines = torch.fft.ifftn(spectrum, dim=others) if others else spectrum
        excess = lines.movedim(last, -1)[..., :: length if length % 2 else length // 2].imag
        if excess.numel() and excess.abs().max() > 1e-3 * lines.abs().max() + 1e-30:
            raise RuntimeError("cuFFT's inverse is undefined for a spectrum that is not Hermitian")
    if func.overloadpacket in (aten._upsample_bicubic2d_aa, aten._upsample_bilinear2d_aa) and any(
        old > 47 * new for old, new in zip(args[0].shape[-2:], args[1], strict=True)
    ):
        raise RuntimeError("CUDA's antialiased resize runs out of shared memory at this factor")


def _run(func, *args, **kwargs):
    # Dispatch has switched off the handling of lazy conjugates, which the held tensors still need.
    with torch._C._SetExcludeDispatchKeyGuard(torch._C.DispatchKey.Conjugate, False):
        held = [_on_cpu(value, func, func is aten.copy_.default) for value in args]
        _refuse_what_cuda_would(func, held)
        result = func(*held, **{key: _on_cpu(value, func) for key, value in kwargs.items()})
    if func._schema.is_mutable and not func._schema.returns:  # the `_foreach` operators
        return None
    if func._schema.is_mutable:
        written = kwargs.get("out", args[0])
        if isinstance(written, Simulated) and written.shape != written.held.shape:
            written.data = Simulated(written.held)  # arange and eye resize an empty tensor
        return written
    return result if kwargs.get("device") == torch.device("cpu") else _on_device(result)


@cache
def simulated_device():
    """Registers the device, which a process can do only once."""
    backend_registration._setup_privateuseone_for_python_backend(NAME)
    library = torch.library.Library("_", "IMPL")
    library.fallback(_run, "PrivateUse1")
    simulated_device.library = library  # the fallback lasts only as long as this object
    getattr(torch, NAME).get_amp_supported_dtype = lambda: [torch.float16]  # kornia asks
    torch._C._set_only_lift_cpu_tensors(True)  # torch.tensor(…) fills on the CPU, and then moves
    torch.accelerator.synchronize = lambda device=None: None
    return torch.device(NAME, 0)
