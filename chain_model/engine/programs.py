"""A user's function as data: a short postfix program, which runs over blocks of an array.

So a new formula compiles nothing. Each line of a program takes its operands from the top of a
stack, and leaves its result there. An entry of the stack is a row, with a value for each point.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chain_model.arrays import NO_TABLE, Array, IndexTable, Table, aligned_table
from chain_model.engine.compiling.marks import call_python, kernel, part_of
from chain_model.engine.compiling.structs import replace, struct

_BLOCK = 256  # points at a time, so that the stack stays in the cache
_OPERATION, _ARGUMENT, _VARIES = range(3)  # the columns of a program's code

# Operations that put a value on the stack: a number, a variable of each point, or t.
NUMBER, POINT, TIME = range(3)
# SPREAD repeats a value for all points, and TABLE interpolates. WHERE takes three, and BUMP four.
SPREAD, TABLE, WHERE, BUMP = range(3, 7)
# Operations that take two.
ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, POWER, MODULO = range(8, 16)
LESS, AT_MOST, EQUAL, AND, OR = range(16, 21)
# The argument of such an operation may say that its second operand is the same at all points, and
# was not spread. That goes for these five; and SUBTRACT may take the first operand from it.
WITH_NUMBER, FROM_NUMBER = 1, 2
TAKE_NUMBERS = (ADD, MULTIPLY, DIVIDE, LESS, MAXIMUM)
# Functions of one.
NEGATE, ABS, SQUARE, SQRT, NOT, SIGN, FLOOR, CEIL, EXP, EXPM1, LOG, LOG2, LOG10 = range(21, 34)
LOG1P, SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH = range(34, 47)
ERF, ERFC = range(47, 49)


@struct
class Program:
    """A function of an array of points, of t, and of `inputs` that have a value for each point."""

    acts: bool  # False for the function that is absent
    code: IndexTable  # each row: an operation, its argument, and whether its result varies by point
    numbers: Array
    stack: Table
    inputs: Table
    is_python: bool = False  # whether `function` is called in place of the code
    function: Any = None  # as `call_python` takes it


def assemble(
    code: ArrayLike, numbers: ArrayLike, depth: int = 1, inputs: Table = NO_TABLE
) -> Program:
    rows = np.array(code, dtype=np.int64).reshape(-1, 3)
    return Program(
        acts=len(rows) > 0,
        code=rows,
        numbers=np.array(numbers, dtype=float),
        stack=aligned_table(depth, _BLOCK),
        inputs=inputs,
    )


NO_PROGRAM = assemble([], [])


def python_program(function: Any) -> Program:
    return replace(NO_PROGRAM, acts=True, is_python=True, function=function)


@kernel
def run(program: Program, count: int, values: Array, t: float) -> None:
    """Replace each of the first `count` values by the function's value there."""
    if program.is_python:
        call_python(program.function, values[:count], t)
    else:
        run_lines(program, 0, len(program.code), count, values, t)


@part_of("formulas")
def run_lines(program: Program, start: int, stop: int, count: int, values: Array, t: float) -> None:
    """Run a stretch of the code that is a whole formula."""
    code = program.code
    for first in range(0, count, _BLOCK):
        points = min(count - first, _BLOCK)
        top = -1
        for line in range(start, stop):
            operation = code[line, _OPERATION]
            top += 1 - _operands(operation)
            width = points if code[line, _VARIES] else 1
            if operation <= TIME:
                _push(program, line, top, width, values, first, t)
            elif operation < ADD:
                _apply_special(program, line, top, width)
            elif operation <= OR:
                _apply_operator(program, line, top, width)
            else:
                _apply_function(operation, program.stack[top], width)
        block = values[first:]
        for i in range(points):
            block[i] = program.stack[0, i]


@kernel
def _operands(operation: int) -> int:
    if operation <= TIME:
        return 0
    if operation == WHERE:
        return 3
    if operation == BUMP:
        return 4
    return 2 if ADD <= operation <= OR else 1


@kernel
def _push(
    program: Program, line: int, top: int, width: int, values: Array, first: int, t: float
) -> None:
    """The argument of POINT is 0 for the points themselves, and else counts the inputs from 1."""
    operation = program.code[line, _OPERATION]
    argument = program.code[line, _ARGUMENT]
    result = program.stack[top]
    if operation == NUMBER:
        result[0] = program.numbers[argument]
    elif operation == TIME:
        result[0] = t
    else:
        source = program.inputs[argument - 1] if argument else values
        block = source[first:]
        for i in range(width):
            result[i] = block[i]


@kernel
def _apply_special(program: Program, line: int, top: int, width: int) -> None:
    operation = program.code[line, _OPERATION]
    stack = program.stack
    a = stack[top]
    if operation == SPREAD:
        value = a[0]
        for i in range(width):
            a[i] = value
    elif operation == TABLE:
        rows = program.code[line, _ARGUMENT]
        for i in range(width):
            a[i] = _interpolate(a[i], program.numbers, rows)
    elif operation == WHERE:
        for i in range(width):
            a[i] = stack[top + 1, i] if a[i] != 0 else stack[top + 2, i]
    else:
        for i in range(width):
            a[i] = _bump(a[i], stack[top + 1, i], stack[top + 2, i], stack[top + 3, i])


@kernel
def _bump(x: float, height: float, radius: float, centre: float) -> float:
    distance = (x - centre) / radius
    depth = distance * distance - 1
    return height * math.exp(1 / depth) if depth < 0 else 0.0


@kernel
def _apply_operator(program: Program, line: int, top: int, width: int) -> None:
    operation = program.code[line, _OPERATION]
    a = program.stack[top]
    b = program.stack[top + 1]
    if program.code[line, _ARGUMENT] == WITH_NUMBER:
        _combine_with_number(operation, a, b[0], width)
    elif program.code[line, _ARGUMENT] == FROM_NUMBER:
        _take_from_number(b[0], a, width)
    else:
        _combine(operation, a, b, width)


@kernel
def _combine_with_number(operation: int, a: Array, b: float, count: int) -> None:
    if operation == ADD:
        for i in range(count):
            a[i] += b
    elif operation == MULTIPLY:
        for i in range(count):
            a[i] *= b
    elif operation == DIVIDE:
        for i in range(count):
            a[i] /= b
    elif operation == LESS:
        for i in range(count):
            a[i] = 1.0 if a[i] < b else 0.0
    else:
        for i in range(count):
            a[i] = b if b > a[i] or b != b else a[i]


@kernel
def _take_from_number(number: float, a: Array, count: int) -> None:
    for i in range(count):
        a[i] = number - a[i]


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
def _apply_function(operation: int, a: Array, count: int) -> None:
    if operation == SQUARE:  # whole powers are made of this, so it has a loop that is vectorised
        for i in range(count):
            a[i] *= a[i]
    else:
        for i in range(count):
            a[i] = _function(operation, a[i])


@kernel
def _function(operation: int, a: float) -> float:
    # fmt: off
    if operation == NEGATE: return -a
    if operation == ABS: return abs(a)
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
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _interpolate(x: float, table: Array, rows: int) -> float:
    """Straight lines between points, and constant beyond. The table has all x, then all y."""
    k = count_up_to(x, table[:rows])
    if k == 0:
        return table[rows] if x == x else x
    if k == rows:
        return table[2 * rows - 1]
    rise = table[rows + k] - table[rows + k - 1]
    return table[rows + k - 1] + (x - table[k - 1]) * rise / (table[k] - table[k - 1])
