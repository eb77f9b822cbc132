"""A vector of LANES float32 values, for the loops that numba would not keep in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    """The instructions that put one float32 value in every lane."""
    vector, index = ir.VectorType(ir.FloatType(), lanes), ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, lanes)([0] * lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.int64, _LANES), emit


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _LANES(types.float32), lambda _c, builder, _s, args: splat(builder, args[0])


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: builder.fadd(*args)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where there is one."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _LANES(_LANES, _LANES), emit


@intrinsic
def summed(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by folding the vector in half until one is left."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        value, size, index = args[0], LANES, ir.IntType(32)
        while size := size // 2:
            halves = (ir.VectorType(index, size)([*range(at, at + size)]) for at in (0, size))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, index(0))

    return types.float32(_LANES), emit


def _comparison(operator: str) -> Any:
    @intrinsic
    def compare(_: Any, vector: Any, level: Any) -> Any:
        """Bit j tells how lane j compares with level."""

        def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            flags = builder.fcmp_ordered(operator, args[0], splat(builder, args[1]))
            return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

        return types.int64(_LANES, types.float32), emit

    return compare


above: Any = _comparison(">")
at_least: Any = _comparison(">=")
