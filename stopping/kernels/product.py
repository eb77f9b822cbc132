"""Products of matrices so small that a library would spend longer arranging than multiplying."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stopping.kernels.jit import subroutine
from stopping.kernels.lanes import splat

ROWS, COLUMNS = 4, 16  # a product is computed in whole blocks of this size


def _block(lanes: int) -> Any:
    vector, index = ir.VectorType(ir.FloatType(), lanes), ir.IntType(64)

    @intrinsic
    def block(_: Any, out: Any, start: Any, left: Any, right: Any, inner: Any) -> Any:
        """ROWS by `lanes` entries of `multiply`, summed in registers."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def entry(matrix: int, row: Any, column: Any = None) -> Any:
                array, offset, *strides = cgutils.unpack_tuple(builder, args[matrix])
                data = context.make_array(signature.args[matrix][0])(context, builder, array).data
                offset = builder.add(offset, builder.mul(row, strides[0]))
                if column is None:
                    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
                return builder.gep(data, [builder.add(offset, builder.mul(column, strides[1]))])

            rows = [index(row) for row in range(ROWS)]
            starts = [builder.load(entry(1, row), align=4) for row in rows]
            sums = [cgutils.alloca_once_value(builder, value) for value in starts]
            with cgutils.for_range(builder, args[4]) as loop:
                line = builder.load(entry(3, loop.index), align=4)
                for row, total in zip(rows, sums, strict=True):
                    factor = splat(builder, builder.load(entry(2, row, loop.index)), lanes)
                    term = builder.fmul(factor, line, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=["contract"]), total
                    )
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(total), entry(0, row), align=4)

        return types.void(out, start, left, right, types.int64), emit

    return block


_narrow, _wide = _block(COLUMNS), _block(2 * COLUMNS)


@intrinsic
def _widest(_: Any) -> Any:
    """The columns of the widest block whose sums fit in this processor's registers."""

    def emit(context: Any, *_: Any) -> Any:
        features = context.codegen().magic_tuple()[2]
        return ir.IntType(64)(COLUMNS * (2 if "+avx512f" in features else 1))

    return types.int64(), emit


@subroutine
def multiply(out: Any, start: Any, left: Any, right: Any, shape: tuple[int, int, int]) -> None:
    """out = start + left @ right, where shape is (rows, inner, columns).

    All are flat float32 arrays, with room for whole blocks. `start` comes with its row stride, so
    that 0 repeats one row; `left` comes with both strides, so that it can be a transpose.
    """
    (first, first_row), (factors, row_stride, column_stride) = start, left
    rows, inner, columns = shape
    for row in range(0, rows, ROWS):
        for column in range(0, columns, _widest()):
            c = out, row * columns + column, columns
            s = first, row * first_row + column, first_row
            a = factors, row * row_stride, row_stride, column_stride
            if min(columns - column, _widest()) > COLUMNS:
                _wide(c, s, a, (right, column, columns), inner)
            else:
                _narrow(c, s, a, (right, column, columns), inner)
