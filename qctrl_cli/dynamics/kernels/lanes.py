"""The pointers and vectors of a kernel, with which it advances several columns in each instruction.

LLVM maps a vector to whatever registers the processor has. A kernel that takes `Vectors` is compiled for each width and
precision that it is called with. Columns never mix, so a column's result does not depend on its neighbours.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir

from qctrl_cli.dynamics.blocks import LANES

# These stand for bare pointers. An entry point's C signature is read from its annotations.
Reals: TypeAlias = Any
Indices: TypeAlias = Any
Vectors: TypeAlias = Any

INTEGER, INDEX, REAL, SINGLE = ir.IntType(64), ir.IntType(32), ir.DoubleType(), ir.FloatType()


def as_type(builder: ir.IRBuilder, value: ir.Value, kind: ir.Type) -> ir.Value:
    """Convert a number. As a vector, it fills every lane."""
    if value.type == kind:
        return value
    if isinstance(kind, ir.VectorType):
        first = builder.insert_element(kind(ir.Undefined), as_type(builder, value, kind.element), INDEX(0))
        return _shuffle(builder, first, [0] * kind.count)
    if isinstance(value.type, ir.IntType):
        return builder.sext(value, kind) if kind == INTEGER else builder.sitofp(value, kind)
    return builder.fpext(value, kind) if kind == REAL else builder.fptrunc(value, kind)


@dataclass(frozen=True)
class Pointer:
    element: ir.Type
    address: Any = None

    def at(self, builder: ir.IRBuilder, index: ir.Value) -> ir.Value:
        address = builder.gep(self.address, [index], inbounds=True, source_etype=self.element)
        address.type = ir.PointerType()
        return address

    def read(self, builder: ir.IRBuilder, index: ir.Value) -> ir.Value:
        """Load an element. Arithmetic on numbers is done in 64 bits, so narrower ones are widened."""
        value = builder.load(self.at(builder, index), align=4, typ=self.element)
        if isinstance(self.element, ir.VectorType):
            return value
        return as_type(builder, value, INTEGER if self.element == INDEX else REAL)

    def write(self, builder: ir.IRBuilder, index: ir.Value, value: ir.Value) -> None:
        builder.store(as_type(builder, value, self.element), self.at(builder, index), align=4)

    @property
    def to_vectors(self) -> "Pointer":
        """Plain doubles are taken `LANES` at a time."""
        is_plain = not isinstance(self.element, ir.VectorType)
        return Pointer(ir.VectorType(self.element, LANES), self.address) if is_plain else self


@dataclass(frozen=True)
class Primitive:
    """An operation that a kernel may call. It is defined by the instructions that it emits."""

    emit: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.emit.__name__} runs only in a compiled kernel")


def _shuffle(builder: ir.IRBuilder, value: ir.Value, lanes: Iterable[int]) -> ir.Value:
    order = list(lanes)
    return builder.shuffle_vector(value, value, ir.VectorType(INDEX, len(order))(order))


@Primitive
def load(builder: ir.IRBuilder, block: Pointer, row: ir.Value) -> ir.Value:
    return block.to_vectors.read(builder, row)


@Primitive
def store(builder: ir.IRBuilder, block: Pointer, row: ir.Value, value: ir.Value) -> None:
    block.to_vectors.write(builder, row, value)


@Primitive
def skip(builder: ir.IRBuilder, pointer: Pointer, count: ir.Value) -> Pointer:
    """Return the pointer that is `count` elements further on."""
    return Pointer(pointer.element, pointer.at(builder, count))


@Primitive
def numbers_of(_builder: ir.IRBuilder, block: Pointer) -> Pointer:
    """Point to the single lanes of a block's vectors."""
    return Pointer(block.element.element, block.address)


@Primitive
def zeros(_builder: ir.IRBuilder, block: Pointer) -> ir.Value:
    """Make a vector of zeros, as wide as those that the block holds."""
    vector = block.to_vectors.element
    return vector([0.0] * vector.count)


@Primitive
def signs(_builder: ir.IRBuilder, block: Pointer) -> ir.Value:
    """Make a vector with −1 in its first half and +1 in its second.

    For x = [u | v] and ψ = u − iv, the product signs · swap(x) stands for −iψ.
    """
    vector = block.to_vectors.element
    return vector(sorted([-1.0, 1.0] * (vector.count // 2)))


@Primitive
def swap(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Exchange the two halves of a vector."""
    width = vector.type.count
    return _shuffle(builder, vector, (lane ^ width // 2 for lane in range(width)))


@Primitive
def interleave(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> tuple[ir.Value, ...]:
    """Take lanes from the two vectors in turn. Return one vector from their first halves, and one from their second."""
    width = first.type.count
    order = [lane + side for lane in range(width) for side in (0, width)]
    masks = map(ir.VectorType(INDEX, width), (order[:width], order[width:]))
    return tuple(builder.shuffle_vector(first, second, mask) for mask in masks)


@Primitive
def total(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Add up the lanes of a vector, in pairs."""
    while width := vector.type.count // 2:
        halves = _shuffle(builder, vector, range(width)), _shuffle(builder, vector, range(width, 2 * width))
        vector = builder.fadd(*halves)
    return as_type(builder, builder.extract_element(vector, INDEX(0)), REAL)


@Primitive
def magnitude(builder: ir.IRBuilder, real: ir.Value) -> ir.Value:
    return builder.call(builder.module.declare_intrinsic("llvm.fabs", [REAL]), [real])


@Primitive
def root(builder: ir.IRBuilder, real: ir.Value) -> ir.Value:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [REAL]), [real])


@Primitive
def smaller(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    """Return the smaller of two integers."""
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def copy(source: Vectors, destination: Vectors, rows: int) -> None:
    for row in range(rows):
        store(destination, row, load(source, row))
