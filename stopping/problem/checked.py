"""Calling the methods that a user may have written."""

import math
from typing import Any

from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import on_host
from stopping.problem.part import Part


def checked(part: Part, method: str, shape: tuple[int | None, ...], *args: Any) -> Any:
    """Call a method that a user may have written, and blame it for a wrong shape or a NaN."""
    culprit = f"{type(part).__name__}.{method}"
    # torch has no public way to tell that a tensor was changed in place.
    versions = [(a, a._version) for a in args if isinstance(a, Tensor) and not a.is_inference()]
    out = getattr(part, method)(*args)
    if any(arg._version != version for arg, version in versions):
        raise InputError(culprit, "changed an argument in place; return a new tensor instead")
    if out is None and method in ("cash_flow", "features"):
        return None
    if not isinstance(out, Tensor):
        raise InputError(culprit, f"returned {type(out).__name__}, not a tensor")
    fits = out.ndim == len(shape) and all(
        wanted in (None, got) for wanted, got in zip(shape, out.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(culprit, f"returned shape {list(out.shape)}, not [{wanted}]")
    out = out.float()
    # Elsewhere, looking would stall the device; the pilot run on the CPU looks instead.
    if on_host(out) and out.numel() and not math.isfinite(out.detach().sum()):
        when = next((f" at time {arg:g}" for arg in args if isinstance(arg, float)), "")
        raise InputError(culprit, f"returned NaN or infinity{when}")
    return out
