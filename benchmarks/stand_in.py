"""A second device for machines that have none. It computes on the CPU, under CUDA's rules.

Its tensors refuse to meet CPU tensors or to become NumPy arrays, and it counts what a GPU would
find dear. Installing it changes torch for good, so it needs a process of its own:
`python -m benchmarks.stand_in fit --config C --trainer.accelerator=stand_in`.
"""

import sys
from collections import Counter

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

from stopping.commands.main import main
from stopping.jobs import ranks
from stopping.kernels import streams

NAME = "stand_in"
AVAILABLE = hasattr(backend_registration, "_setup_privateuseone_for_python_backend")
counts: Counter[str] = Counter()
"""Of launches, host reads, bytes to the device, bytes to the host, and bytes through memory."""

_TRANSFERS = ("_to_copy", "copy_")
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
_WAITS = ("_local_scalar_dense", "nonzero", "equal", "is_nonzero", "masked_select")
_NO_WORK = ("empty", "empty_like", "empty_strided", "new_empty", "new_empty_strided")
_NO_WORK += ("_unsafe_view", "_local_scalar_dense")


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=torch.device(NAME, 0), **layout
        )
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _execute(operation, args, kwargs or {})

    def __repr__(self):
        return f"DeviceTensor({self.held})"

    def __reduce_ex__(self, protocol):
        counts["pickled"] += 1
        return self.cpu().detach().__reduce_ex__(protocol)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self):
        raise TypeError(f"a tensor on {NAME} cannot become a NumPy array")


def _size(tensor):
    held = getattr(tensor, "held", tensor)
    return min(held.nbytes, held.untyped_storage().nbytes())


def _tensors(value):
    """Those within arguments or results. torch's own walk is several times slower."""
    if isinstance(value, list | tuple):
        return [tensor for each in value for tensor in _tensors(each)]
    return [value] if isinstance(value, torch.Tensor) else []


def _mapped(change, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(change, each) for each in value])
    return change(value) if isinstance(value, torch.Tensor) else value


def _held(tensor):
    return getattr(tensor, "held", tensor)


def _execute(operation, args, kwargs):
    tensors = _tensors([args, list(kwargs.values())])
    ours = [each for each in tensors if isinstance(each, DeviceTensor)]
    target, name = kwargs.get("device"), operation.overloadpacket.__name__
    lands_here = torch.device(target).type == NAME if target is not None else bool(ours)
    if not ours and not lands_here:
        return operation(*args, **kwargs)
    if name == "copy_":
        lands_here = isinstance(args[0], DeviceTensor)
    # CUDA takes CPU scalars anywhere, and CPU indices into its own tensors.
    strays = [each for each in tensors if each.ndim and not isinstance(each, DeviceTensor)]
    excused = name in _TRANSFERS or (name in _INDEXING and isinstance(args[0], DeviceTensor))
    if ours and strays and not excused:
        raise RuntimeError(f"{operation} was given tensors on both {NAME} and the CPU")
    bare_args = _mapped(_held, args)
    bare_kwargs = {key: _mapped(_held, value) for key, value in kwargs.items()}
    result = operation(*bare_args, **bare_kwargs | ({"device": "cpu"} if target else {}))
    made = _tensors(result)
    _count(operation, name, ours, made, lands_here, len(ours) < len(tensors))
    given = {id(_held(each)): each for each in tensors}

    def wrap(tensor):
        if operation._schema.is_mutable and id(tensor) in given:
            return given[id(tensor)]
        return DeviceTensor(tensor) if lands_here else tensor

    return _mapped(wrap, result)


def _count(operation, name, ours, made, lands_here, from_host):
    if name in _TRANSFERS and not lands_here:
        counts.update({"host reads": 1, "bytes to the host": _size(made[0])})
    elif name in _TRANSFERS and from_host:
        counts["bytes to the device"] += _size(made[0])
    elif not operation.is_view and name not in _NO_WORK:
        counts.update({"launches": 1, "bytes through memory": sum(map(_size, ours + made))})
    counts["host reads"] += name in _WAITS


class _Factories(TorchDispatchMode):
    """Catches the operations that make a tensor on the device out of none."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _execute(operation, args, kwargs or {})


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def install() -> torch.device:
    """Make `accelerator: stand_in` work in this process."""
    backend_registration._setup_privateuseone_for_python_backend(rename=NAME)
    device, make_tensor, make_trainer = torch.device(NAME, 0), torch.tensor, ranks.make_trainer
    torch.autograd.set_multithreading_enabled(False)
    torch.__future__.set_overwrite_module_params_on_conversion(True)

    def tensor(data, *, device="cpu", **options):
        return make_tensor(data, **options).to(device or "cpu")

    def normals(seed, rows, width, device):
        generator = torch.Generator().manual_seed(seed)
        return torch.randn(rows, width, generator=generator, device=device)

    def trainer(options, *others):
        if options.get("accelerator") == NAME:
            own = {"accelerator": _Accelerator(), "strategy": SingleDeviceStrategy(device)}
            options = {**options, **own}
        return make_trainer(options, *others)

    # These three go past torch's dispatcher.
    torch.tensor, streams.device_normals, ranks.make_trainer = tensor, normals, trainer
    _Factories().__enter__()
    return device


if __name__ == "__main__":
    install()
    sys.exit(main())
