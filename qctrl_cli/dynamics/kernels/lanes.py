"""Vectors of doubles as numba values, so that a kernel advances several columns with each instruction.

LLVM maps a vector to whatever registers the processor has. A kernel that takes `Vectors` is compiled for each
width that `build.py` lists. Columns never mix, so a column's result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

from qctrl_cli.dynamics.blocks import LANES

# These stand for bare pointers. `build.py` reads an entry point's C signature from its annotations.
Reals: TypeAlias = Any
Indices: TypeAlias = Any
Vectors: TypeAlias = Any

_INT32 = ir.IntType(32)

helper = njit(error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(name=f"Vector{width}")
        self.width, self.llvm = width, ir.VectorType(ir.DoubleType(), width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _vector_in(block: Any) -> Vector:
    """Plain doubles are taken `LANES` at a time."""
    return block.dtype if isinstance(block.dtype, Vector) else Vector(LANES)


def _row_address(builder: Any, vector: Vector, block: Any, row: Any) -> Any:
    address = builder.gep(block, [row], source_etype=vector.llvm)
    address.type = ir.PointerType()  # opaque, whatever numba has declared the block to hold
    return address


def _shuffle(builder: Any, value: Any, lanes: Any) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(value, value, ir.VectorType(_INT32, len(order))(order))


def _spread(builder: Any, vector: Vector, value: Any) -> Any:
    if value.type == vector.llvm:
        return value
    return _shuffle(builder, builder.insert_element(vector.llvm(ir.Undefined), value, _INT32(0)), [0] * vector.width)


@intrinsic
def load(_typing: Any, block: Any, row: Any) -> Any:
    vector = _vector_in(block)

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_row_address(builder, vector, *args), align=8, typ=vector.llvm)

    return vector(block, types.int64), emit


@intrinsic
def store(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    vector = _vector_in(block)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_address(builder, vector, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(block, types.int64, vector), emit


@intrinsic
def zeros(_typing: Any, block: Any) -> Any:
    """Make a vector of zeros, as wide as those that the block holds."""
    vector = _vector_in(block)
    return vector(block), lambda *_: vector.llvm([0.0] * vector.width)


@intrinsic
def signs(_typing: Any, block: Any) -> Any:
    """Make a vector with −1 in its first half and +1 in its second.

    For x = [u | v] and ψ = u − iv, the product signs · swap(x) stands for −iψ.
    """
    vector = _vector_in(block)
    return vector(block), lambda *_: vector.llvm(sorted([-1.0, 1.0] * (vector.width // 2)))


@intrinsic
def swap(_typing: Any, vector: Any) -> Any:
    """Exchange the two halves of a vector."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], (lane ^ vector.width // 2 for lane in range(vector.width)))

    return vector(vector), emit


@intrinsic
def total(_typing: Any, vector: Any) -> Any:
    """Add up the lanes of a vector, in pairs."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value, width = args[0], vector.width
        while width > 1:
            width //= 2
            halves = _shuffle(builder, value, range(width)), _shuffle(builder, value, range(width, 2 * width))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _INT32(0))

    return types.float64(vector), emit


@intrinsic
def skip(_typing: Any, pointer: Any, count: Any) -> Any:
    """Return the pointer that is `count` elements further on."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], source_etype=context.get_data_type(pointer.dtype))

    return pointer(pointer, types.int64), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Teach numba an arithmetic operation between two vectors, or between a number and a vector."""

    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            operands = (_spread(builder, right, value) for value in args)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return right(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
        if isinstance(right, Vector) and left in (right, types.float64):
            return lambda left, right: apply(left, right)
        return None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@helper
def copy(source: Vectors, destination: Vectors, rows: int) -> None:
    for row in range(rows):
        store(destination, row, load(source, row))
