"""A force or a drift as data: a short postfix program, which runs over blocks of an array."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chain_model.arrays import Array, Indices
from chain_model.engine.jit import call_back, kernel

BLOCK = 256  # values at a time, so that the stack stays in the cache
NUMBER, POINT, TIME, SPREAD, TABLE, CALLABLE, WHERE, BUMP = range(8)
ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, POWER, MODULO = range(8, 16)
LESS, AT_MOST, EQUAL, AND, OR = range(16, 21)
NEGATE, ABS, SQUARE, SQRT, NOT, SIGN, FLOOR, CEIL, EXP, EXPM1, LOG, LOG2, LOG10 = range(21, 34)
LOG1P, SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH = range(34, 47)
ERF, ERFC = range(47, 49)
NO_INPUTS = np.empty((3, 0))
KIND_INPUT = 0  # the row of the inputs that holds `kind`, wherever a formula knows it


class Program(NamedTuple):
    """Each row of `code` is an operation, its argument, and whether its result varies by point.

    For a callable the last of these is set while it runs, and stays set if it raised. `inputs` has
    a row for each further variable that varies by point.
    """

    code: Indices
    numbers: Array
    stack: Array
    inputs: Array


def assemble(
    code: ArrayLike, numbers: ArrayLike, depth: int = 1, inputs: Array = NO_INPUTS
) -> Program:
    rows = np.array(code, dtype=np.int64).reshape(-1, 3)
    return Program(rows, np.array(numbers, dtype=float), np.empty((depth, BLOCK)), inputs)


NO_PROGRAM = assemble([], [])


@kernel
def has_raised(program: Program) -> bool:
    return len(program.code) == 1 and program.code[0, 0] == CALLABLE and program.code[0, 2] != 0


@kernel
def run(program: Program, values: Array, t: float) -> None:
    """Replace each of `values` by the function's value there."""
    code, numbers, stack, inputs = program
    if code[0, 0] == CALLABLE:
        if not code[0, 2]:
            code[0, 2] = 1
            call_back(code[0, 1], values, len(values), t)
        return
    for first in range(0, len(values), BLOCK):
        block, top = values[first : first + BLOCK], -1
        for line in range(len(code)):
            operation, argument = code[line, 0], code[line, 1]
            count = len(block) if code[line, 2] else 1
            top += int(operation <= TIME) - int(ADD <= operation <= OR)
            top -= 2 * (operation == WHERE) + 3 * (operation == BUMP)
            a = stack[top]
            if operation == NUMBER:
                a[0] = numbers[argument]
            elif operation == TIME:
                a[0] = t
            elif operation == POINT:
                source = inputs[argument - 1, first:] if argument else block
                for i in range(count):
                    a[i] = source[i]
            elif operation == SPREAD:
                value = a[0]
                for i in range(count):
                    a[i] = value
            elif operation == TABLE:
                for i in range(count):
                    a[i] = interpolate(a[i], numbers[:argument], numbers[argument:])
            elif operation == WHERE:
                for i in range(count):
                    a[i] = stack[top + 1, i] if a[i] != 0 else stack[top + 2, i]
            elif operation == BUMP:
                for i in range(count):
                    depth = ((a[i] - stack[top + 3, i]) / stack[top + 2, i]) ** 2 - 1
                    a[i] = stack[top + 1, i] * math.exp(1 / depth) if depth < 0 else 0.0
            elif operation <= OR:
                _combine(operation, a, stack[top + 1], count)
            else:
                for i in range(count):
                    a[i] = _function(operation, a[i])
        for i in range(len(block)):
            block[i] = stack[0, i]


@kernel
def _combine(operation: int, a: Array, b: Array, count: int) -> None:
    # The common operations have loops of their own, which the compiler vectorises.
    if operation == ADD:
        for i in range(count):
            a[i] += b[i]
    elif operation == SUBTRACT:
        for i in range(count):
            a[i] -= b[i]
    elif operation == MULTIPLY:
        for i in range(count):
            a[i] *= b[i]
    elif operation == DIVIDE:
        for i in range(count):
            a[i] /= b[i]
    elif operation == MAXIMUM:
        for i in range(count):
            a[i] = b[i] if b[i] > a[i] or b[i] != b[i] else a[i]
    else:
        for i in range(count):
            a[i] = _operator(operation, a[i], b[i])


@kernel
def _operator(operation: int, a: float, b: float) -> float:
    if operation == POWER:
        return power(a, b)
    if operation == MINIMUM:
        return b if b < a or b != b else a
    if operation == MODULO:
        return a % b
    if operation == LESS:
        holds = a < b
    elif operation == AT_MOST:
        holds = a <= b
    elif operation == EQUAL:
        holds = a == b
    else:
        holds = (a != 0 and b != 0) if operation == AND else (a != 0 or b != 0)
    return 1.0 if holds else 0.0


@kernel
def power(base: float, exponent: float) -> float:
    if exponent == 1.5:  # Hertz's contact, at a fifth of the cost
        return base * math.sqrt(base)
    if base == 0 and exponent > 0:
        return 0.0
    return base**exponent


@kernel
def _function(operation: int, a: float) -> float:
    # fmt: off
    if operation == NEGATE: return -a
    if operation == ABS: return abs(a)
    if operation == SQUARE: return a * a
    if operation == SQRT: return math.sqrt(a)
    if operation == NOT: return 1.0 if a == 0 else 0.0
    if operation == SIGN: return 1.0 if a > 0 else -1.0 if a < 0 else a
    if operation == FLOOR: return np.floor(a)
    if operation == CEIL: return -np.floor(-a)
    if operation == EXP: return math.exp(a)
    if operation == EXPM1: return math.expm1(a)
    if operation == LOG: return math.log(a)
    if operation == LOG2: return math.log(a) / math.log(2.0)
    if operation == LOG10: return math.log10(a)
    if operation == LOG1P: return math.log1p(a)
    if operation == SIN: return math.sin(a)
    if operation == COS: return math.cos(a)
    if operation == TAN: return math.tan(a)
    if operation == SINH: return math.sinh(a)
    if operation == COSH: return math.cosh(a)
    if operation == TANH: return math.tanh(a)
    if operation == ASIN: return math.asin(a)
    if operation == ACOS: return math.acos(a)
    if operation == ATAN: return math.atan(a)
    if operation == ASINH: return math.asinh(a)
    if operation == ACOSH: return math.acosh(a)
    if operation == ATANH: return math.atanh(a)
    return math.erf(a) if operation == ERF else math.erfc(a)
    # fmt: on


@kernel
def count_up_to(value: float, rising: Array) -> int:
    """How many entries are at most `value`."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def interpolate(x: float, nodes: Array, values: Array) -> float:
    """Straight lines between the nodes, and constant beyond them."""
    k = count_up_to(x, nodes)
    if k == 0:
        return values[0] if x == x else x
    if k == len(nodes):
        return values[k - 1]
    return values[k - 1] + (x - nodes[k - 1]) * (values[k] - values[k - 1]) / (
        nodes[k] - nodes[k - 1]
    )
