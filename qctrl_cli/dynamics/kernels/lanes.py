"""Eight doubles as one numba value, so that a kernel advances eight columns with each instruction.

A block of the state is an array [row, lane]. LLVM maps a value to whatever registers the processor has.
Lanes never mix, so a column's result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

from qctrl_cli.dynamics.blocks import LANES

# Bare pointers: the annotations of an entry point give its C signature.
Reals: TypeAlias = Any
Indices: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)

helper = njit(error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_address(builder: Any, block: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(block, _VECTOR.as_pointer()), [row])


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))


@intrinsic
def load(_typing: Any, block: Any, row: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_row_address(builder, *args), align=8)

    return _lanes(block, types.int64), emit


@intrinsic
def store(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_address(builder, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(block, types.int64, _lanes), emit


@intrinsic
def zeros(_typing: Any) -> Any:
    return _lanes(), lambda *_: _VECTOR([0.0] * LANES)


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """The sum over the lanes, pairwise."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector, width = args[0], LANES
        while width > 1:
            width //= 2
            rotation = ir.VectorType(_INT32, LANES)([(lane + width) % LANES for lane in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, rotation))
        return builder.extract_element(vector, _INT32(0))

    return types.float64(_lanes), emit


@intrinsic
def skip(_typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            operands = (_spread(builder, value) for value in args)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
        if right == _lanes and left in (_lanes, types.float64):
            return lambda left, right: apply(left, right)
        return None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@helper
def copy(source: Reals, destination: Reals, rows: int) -> None:
    for row in range(rows):
        store(destination, row, load(source, row))
