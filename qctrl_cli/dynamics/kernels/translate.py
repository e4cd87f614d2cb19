"""Translate a kernel from Python to LLVM's intermediate code.

A kernel is plain Python on numbers, vectors, tuples and bare pointers, with `for … in range`, `while`, `if` and
`continue`. Every function that it calls is inlined, and may return only in its last line. A variable keeps its
type, and // and % are for numbers that are not negative. Anything else is refused with its file and line.
"""

import ast
import builtins
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from qctrl_cli.dynamics.kernels import lanes
from qctrl_cli.dynamics.kernels.lanes import INTEGER, REAL, Pointer, Primitive, as_type

_OF_INTEGERS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.FloorDiv: "sdiv", ast.Mod: "srem",
    ast.BitAnd: "and_", ast.RShift: "ashr",
}  # fmt: skip
_OF_REALS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_BUILT_IN = {abs: lanes.magnitude, min: lanes.smaller, math.sqrt: lanes.root}


def translate(kernel: Callable[..., float], symbol: str, kinds: Sequence[Any]) -> str:
    """Return a module with the kernel as the function `symbol`. Each kind is a number's type, or a `Pointer` to one."""
    module = ir.Module()
    types = [ir.PointerType() if isinstance(kind, Pointer) else kind for kind in kinds]
    function = ir.Function(module, ir.FunctionType(REAL, types), symbol)
    variables, builder = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
    pairs = zip(kinds, function.args, strict=True)
    arguments = [Pointer(kind.element, value) if isinstance(kind, Pointer) else value for kind, value in pairs]
    builder.ret(_Call(kernel, builder, variables).result(arguments))
    variables.branch(function.blocks[1])
    return str(module)


@functools.cache
def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    lines, first = inspect.getsourcelines(function)
    (definition,) = ast.increment_lineno(ast.parse("".join(lines)), first - 1).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


def _each(action: Callable[..., ir.Value], *values: Any) -> Any:
    """Apply an action to the numbers and addresses in values of one structure, and keep that structure."""
    if isinstance(values[0], Pointer):
        return Pointer(values[0].element, action(*(pointer.address for pointer in values)))
    if isinstance(values[0], tuple):
        return tuple(_each(action, *parts) for parts in zip(*values, strict=True))
    return action(*values)


def _type_of(value: Any) -> str:
    return repr(_each(lambda part: str(part.type), value))


class _Call:
    """One inlined call. Its variables live on the stack, and LLVM moves them into registers."""

    def __init__(self, function: Callable[..., Any], builder: ir.IRBuilder, variables: ir.IRBuilder) -> None:
        self._function, self._builder, self._variables = function, builder, variables
        self._slots: dict[str, tuple[str, Any]] = {}
        self._loops: list[ir.Block] = []

    def result(self, arguments: Sequence[Any]) -> Any:
        definition = _definition(self._function)
        for parameter, value in zip(definition.args.args, arguments, strict=True):
            self._set(parameter.arg, value)
        *body, last = definition.body
        if isinstance(last, ast.Return) and last.value is not None:
            self._run(body)
            return self._value(last.value)
        return self._run([*body, last])

    def _refuse(self, node: Any, reason: str = "a kernel cannot do this") -> SyntaxError:
        return SyntaxError(f"{inspect.getfile(self._function)}, line {node.lineno}: {reason}: {ast.unparse(node)}")

    def _set(self, name: str, value: Any) -> None:
        if name not in self._slots:
            self._slots[name] = _type_of(value), _each(lambda part: self._variables.alloca(part.type), value)
        if self._slots[name][0] != _type_of(value):
            raise TypeError(f"{self._function.__name__}: the variable {name} changes its type")
        _each(self._builder.store, value, self._slots[name][1])

    def _get(self, name: str) -> Any:
        return _each(self._builder.load, self._slots[name][1])

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        builder = self._builder
        for statement in statements:
            match statement:
                case ast.Expr(ast.Constant(str())):
                    pass
                case ast.Expr(value):
                    self._value(value)
                case ast.Assign(targets, value):
                    found = self._value(value)
                    for target in targets:
                        self._assign(target, found)
                case ast.AugAssign(target, operation, value):
                    self._assign(target, self._arithmetic(operation, self._value(target), self._value(value)))
                case ast.If(test, body, otherwise):
                    with builder.if_else(self._truth(self._value(test))) as branches:
                        for branch, lines in zip(branches, (body, otherwise), strict=True):
                            with branch:
                                self._run(lines)
                case ast.While(test, body, []):
                    self._loop(functools.partial(self._value, test), body)
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body, []):
                    self._count(name, limits, body)
                case ast.Continue():
                    builder.branch(self._loops[-1])
                case _:
                    raise self._refuse(statement)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name("_"):
                pass
            case ast.Name(name):
                self._set(name, value)
            case ast.Tuple(parts):
                for part, each in zip(parts, value, strict=True):
                    self._assign(part, each)
            case ast.Subscript(pointer, index):
                self._value(pointer).write(self._builder, self._value(index), value)
            case _:
                raise self._refuse(target)

    def _loop(self, test: Callable[[], ir.Value], body: Sequence[ast.stmt]) -> None:
        builder = self._builder
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(self._truth(test()), inside, after)
        builder.position_at_end(inside)
        self._loops.append(head)
        self._run(body)
        builder.branch(self._loops.pop())
        builder.position_at_end(after)

    def _count(self, name: str, limits: Sequence[ast.expr], body: Sequence[ast.stmt]) -> None:
        """Write a loop over a range, whose step must be a literal number."""
        builder, step = self._builder, ast.literal_eval(limits[2]) if len(limits) == 3 else 1
        start, stop = [INTEGER(0), *map(self._value, limits[:2])][-2:]
        counter = self._variables.alloca(INTEGER)
        builder.store(start, counter)

        def has_next() -> ir.Value:
            now = builder.load(counter)
            self._set(name, now)
            builder.store(builder.add(now, INTEGER(step), flags=["nsw"]), counter)
            return builder.icmp_signed("<" if step > 0 else ">", now, stop)

        self._loop(has_next, body)

    def _value(self, node: ast.expr) -> Any:
        builder = self._builder
        match node:
            case ast.Name(name) if name in self._slots:
                return self._get(name)
            case ast.Name() | ast.Constant():
                number = self._outside(node)
                return REAL(number) if isinstance(number, float) else INTEGER(int(number))
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
            case ast.Subscript(whole, index):
                found = self._value(whole)
                if isinstance(found, Pointer):
                    return found.read(builder, self._value(index))
                return found[ast.literal_eval(index)]
            case ast.BinOp(left, operation, right):
                return self._arithmetic(operation, self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self._arithmetic(ast.Mult(), INTEGER(-1), self._value(operand))
            case ast.Compare(left, [comparison], [right]):
                pair = self._alike(self._value(left), self._value(right))
                compare = builder.icmp_signed if pair[0].type == INTEGER else builder.fcmp_ordered
                return builder.zext(compare(_COMPARISONS[type(comparison)], *pair), INTEGER)
            case ast.BoolOp(operation, [left, right]):
                first = self._value(left)
                sides = [lambda: first, lambda: self._value(right)]
                return self._choose(first, sides if isinstance(operation, ast.Or) else sides[::-1])
            case ast.IfExp(test, first, second):
                return self._choose(self._value(test), [lambda: self._value(first), lambda: self._value(second)])
            case ast.Call(function, arguments, []):
                called, values = self._outside(function), [*map(self._value, arguments)]
                called = _BUILT_IN.get(called, called)
                if isinstance(called, Primitive):
                    return called.emit(builder, *values)
                return _Call(called, builder, self._variables).result(values)
        raise self._refuse(node)

    def _choose(self, test: ir.Value, sides: Sequence[Callable[[], Any]]) -> Any:
        """Evaluate the first side if the test holds, and else the second. Both must have one type."""
        name = f"<choice {len(self._builder.function.blocks)}>"
        with self._builder.if_else(self._truth(test)) as branches:
            for branch, side in zip(branches, sides, strict=True):
                with branch:
                    self._set(name, side())
        return self._get(name)

    def _outside(self, node: ast.expr) -> Any:
        """Look up a constant or a function of the kernel's module."""
        match node:
            case ast.Constant(value):
                return value
            case ast.Attribute(module, name):
                return getattr(self._outside(module), name)
            case ast.Name(name) if name in (known := vars(builtins) | self._function.__globals__):
                return known[name]
        raise self._refuse(node, "this is not known here")

    def _truth(self, value: ir.Value) -> ir.Value:
        return self._builder.icmp_signed("!=", value, INTEGER(0))

    def _alike(self, *values: ir.Value) -> list[ir.Value]:
        """Convert to the widest of the values' types, in the order integer, real, vector."""
        order = [INTEGER, REAL]
        widest = max((value.type for value in values), key=lambda kind: [*order, kind].index(kind))
        return [as_type(self._builder, value, widest) for value in values]

    def _arithmetic(self, operation: ast.operator, left: ir.Value, right: ir.Value) -> ir.Value:
        left, right = self._alike(left, right)
        if left.type == INTEGER:
            return getattr(self._builder, _OF_INTEGERS[type(operation)])(left, right)
        return getattr(self._builder, _OF_REALS[type(operation)])(left, right, flags=["contract"])
