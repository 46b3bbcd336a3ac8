"""Expressions compiled to instructions for a stack machine, and the kernel that runs them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from parity.errors import ParityError
from parity.expressions import Call, Expression, Negation, Number, Operation, Signal, max_lag
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import inline_kernel, lean_kernel

_LOAD, _CONSTANT = range(2)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MIN, _MAX, _POWER, _ATAN2 = range(2, 10)
_MOD, _LESS, _AT_MOST, _EQUAL, _UNEQUAL, _AND, _OR = range(10, 17)
_NEGATE, _SQUARE, _CUBE, _ABS, _SQRT, _SIGN, _EXP, _LOG, _LOG10 = range(17, 26)
_SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH = range(26, 35)

_OPCODES = {
    "+": _ADD, "-": _SUBTRACT, "*": _MULTIPLY, "/": _DIVIDE, "**": _POWER, "min": _MIN,
    "max": _MAX, "atan2": _ATAN2, "abs": _ABS, "sqrt": _SQRT, "sign": _SIGN, "exp": _EXP,
    "log": _LOG, "log10": _LOG10, "sin": _SIN, "cos": _COS, "tan": _TAN, "asin": _ASIN,
    "acos": _ACOS, "atan": _ATAN, "sinh": _SINH, "cosh": _COSH, "tanh": _TANH, "mod": _MOD,
    "<": _LESS, "<=": _AT_MOST, "==": _EQUAL, "!=": _UNEQUAL, "and": _AND, "or": _OR,
}  # fmt: skip
_CHUNK = 1024


class Program(NamedTuple):
    """Instructions for several expressions.

    Attributes
    ----------
    code : ndarray of int64, shape (k, 3)
        Postfix instructions: the operation, a signal's row or a constant's index, and the lag.
    constants : ndarray
        The numbers that the instructions refer to.
    starts : ndarray of int64
        Expression i is instructions ``starts[i]`` up to ``starts[i + 1]``.
    depth : int
        Rows of scratch space that `evaluate` needs, at least 1.
    """

    code: Ints
    constants: Floats
    starts: Ints
    depth: int


def compile_program(expressions: Iterable[Expression], signals: Sequence[str]) -> Program:
    """Compile `expressions` for blocks whose rows are the named `signals`."""
    rows = {name: row for row, name in enumerate(signals)}
    code: list[tuple[int, int, int]] = []
    constants: list[float] = []

    def apply(opcode: int, *operands: Expression) -> None:
        for operand in operands:
            emit(operand)
        code.append((opcode, 0, 0))

    def emit(expression: Expression) -> None:
        match expression:
            case Signal(name, lag):
                if name not in rows:
                    raise ParityError(f"unknown signal {name!r}; expected one of {list(rows)}")
                code.append((_LOAD, rows[name], lag))
            case Number(value):
                code.append((_CONSTANT, len(constants), 0))
                constants.append(value)
            case Negation(operand):
                apply(_NEGATE, operand)
            case Operation("**", base, Number(2 | 3 as exponent)):
                apply(_SQUARE if exponent == 2 else _CUBE, base)
            case Operation(operator, left, right):
                apply(_OPCODES[operator], left, right)
            case Call("pi", _):
                emit(Number(math.pi))
            case Call("not", (operand,)):
                apply(_EQUAL, operand, Number(0.0))
            case Call(">" | ">=" as function, (left, right)):
                apply(_LESS if function == ">" else _AT_MOST, right, left)
            case Call("clip", (argument, low, high)):
                apply(_MAX, argument, low)
                apply(_MIN, high)
            case Call("min" | "max" as function, (head, *rest)):
                emit(head)
                for argument in rest:
                    apply(_OPCODES[function], argument)
            case Call(function, arguments):
                apply(_OPCODES[function], *arguments)

    starts = [0]
    depth = 1
    for expression in expressions:
        emit(expression)
        height = 0
        for opcode, _, _ in code[starts[-1] :]:
            height += 1 if opcode < _ADD else -1 if opcode < _NEGATE else 0
            depth = max(depth, height)
        starts.append(len(code))
    return Program(
        np.array(code, dtype=np.int64).reshape(-1, 3),
        np.array(constants, dtype=np.float64),
        np.array(starts, dtype=np.int64),
        depth,
    )


@inline_kernel
def _holds(opcode: int, a: float, b: float) -> bool:
    if opcode == _LESS:
        return a < b
    if opcode == _AT_MOST:
        return a <= b
    if opcode == _EQUAL:
        return a == b
    if opcode == _UNEQUAL:
        return a != b
    if opcode == _AND:
        return a != 0 and b != 0
    return a != 0 or b != 0


@lean_kernel
def _binary(opcode: int, left: Floats, right: Floats, count: int) -> None:
    if opcode == _ADD:
        for i in range(count):
            left[i] += right[i]
    elif opcode == _SUBTRACT:
        for i in range(count):
            left[i] -= right[i]
    elif opcode == _MULTIPLY:
        for i in range(count):
            left[i] *= right[i]
    elif opcode == _DIVIDE:
        for i in range(count):
            left[i] /= right[i]
    else:
        for i in range(count):
            a, b = left[i], right[i]
            if math.isnan(a) or math.isnan(b):
                left[i] = math.nan
            elif opcode == _MIN:
                left[i] = a if a < b else b
            elif opcode == _MAX:
                left[i] = a if a > b else b
            elif opcode == _POWER:
                left[i] = a**b
            elif opcode == _ATAN2:
                left[i] = math.atan2(a, b)
            elif opcode == _MOD:
                left[i] = a % b
            else:
                left[i] = _holds(opcode, a, b)


@lean_kernel
def _scalar_function(opcode: int, x: float) -> float:
    if opcode == _SIGN:
        return 1.0 if x > 0.0 else -1.0 if x < 0.0 else x
    if opcode == _EXP:
        return math.exp(x)
    if opcode == _LOG:
        return math.log(x)
    if opcode == _LOG10:
        return math.log10(x)
    if opcode == _SIN:
        return math.sin(x)
    if opcode == _COS:
        return math.cos(x)
    if opcode == _TAN:
        return math.tan(x)
    if opcode == _ASIN:
        return math.asin(x)
    if opcode == _ACOS:
        return math.acos(x)
    if opcode == _ATAN:
        return math.atan(x)
    if opcode == _SINH:
        return math.sinh(x)
    if opcode == _COSH:
        return math.cosh(x)
    return math.tanh(x)


@lean_kernel
def _unary(opcode: int, values: Floats, count: int) -> None:
    if opcode == _NEGATE:
        for i in range(count):
            values[i] = -values[i]
    elif opcode == _SQUARE:
        for i in range(count):
            values[i] *= values[i]
    elif opcode == _CUBE:
        for i in range(count):
            values[i] *= values[i] * values[i]
    elif opcode == _ABS:
        for i in range(count):
            values[i] = abs(values[i])
    elif opcode == _SQRT:
        for i in range(count):
            values[i] = math.sqrt(values[i])
    else:
        for i in range(count):
            values[i] = _scalar_function(opcode, values[i])


@inline_kernel
def evaluate(
    code: Ints,
    constants: Floats,
    begin: int,
    end: int,
    block: Floats,
    first: int,
    count: int,
    stack: Floats,
    out: Floats,
) -> None:
    """Write one expression, for samples `first` to ``first + count - 1``, into ``out[:count]``.

    The expression is instructions `begin` up to `end` of a program's `code` and `constants`.
    `block` has one row per signal and `stack` is scratch space of shape (depth, >= count).
    Nothing is checked: `first` must be at least the largest lag.

    Notes
    -----
    Samples are the inner loop, so the dispatch is paid once per instruction and the arithmetic
    vectorises. Each sample sees the same IEEE operations whatever `count` is. NaN passes through
    every function.
    """
    if end - begin == 1 and code[begin, 0] == _LOAD:
        source = block[code[begin, 1], first - code[begin, 2] :]
    else:
        top = -1
        for index in range(begin, end):
            opcode = code[index, 0]
            if opcode == _LOAD:
                top += 1
                target = stack[top]
                source = block[code[index, 1], first - code[index, 2] :]
                for i in range(count):
                    target[i] = source[i]
            elif opcode == _CONSTANT:
                top += 1
                target = stack[top]
                value = constants[code[index, 1]]
                for i in range(count):
                    target[i] = value
            elif opcode < _NEGATE:
                top -= 1
                _binary(opcode, stack[top], stack[top + 1], count)
            else:
                _unary(opcode, stack[top], count)
        source = stack[0]
    for i in range(count):
        out[i] = source[i]


def evaluate_all(
    expressions: Sequence[Expression], signals: Sequence[str], block: Floats
) -> Floats:
    """Return one row per expression, from the first sample of `block` that every lag allows."""
    order = max(map(max_lag, expressions))
    return evaluate_program(compile_program(expressions, signals), order, block)


def evaluate_program(program: Program, order: int, block: Floats) -> Floats:
    """Do the same for expressions that are compiled, and have no lag beyond `order`."""
    code, constants, starts, depth = program
    values = np.empty((len(starts) - 1, block.shape[1] - order))
    stack = np.empty((depth, _CHUNK))
    for row, begin, end in zip(values, starts, starts[1:], strict=False):
        for start in range(0, len(row), _CHUNK):
            out = row[start : start + _CHUNK]
            evaluate(code, constants, begin, end, block, order + start, len(out), stack, out)
    return values
