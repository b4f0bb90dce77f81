"""Names that all layers share."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Layout:
    """What compiled code must know of an array. Elsewhere an `Array` may have any shape."""

    dtype: np.dtype
    dimensions: int

    def check(self, name: str, array: np.ndarray) -> None:
        is_contiguous = array.strides == (8,) or array.flags.c_contiguous  # the first is quicker
        if not (array.ndim == self.dimensions and array.dtype == self.dtype and is_contiguous):
            raise TypeError(
                f"{name} must be a contiguous array of {self.dtype} in {self.dimensions} dimensions"
            )

    def empty(self) -> np.ndarray:
        return np.empty((0,) * self.dimensions, self.dtype)


Array = Annotated[NDArray[np.float64], Layout(np.dtype(float), 1)]
Table = Annotated[NDArray[np.float64], Layout(np.dtype(float), 2)]
Indices = Annotated[NDArray[np.int64], Layout(np.dtype(np.int64), 1)]
IndexTable = Annotated[NDArray[np.int64], Layout(np.dtype(np.int64), 2)]
Progress = Callable[[float], None]  # is told the share of the work that is done
EPS = float(np.finfo(float).eps)
NO_VALUES = np.empty(0)
NO_TABLE = np.empty((0, 0))
_LINE = 8  # numbers in a line of the cache


def aligned_table(rows: int, columns: int) -> Table:
    """Zeros, with room for at least so many columns.

    Each row begins on a line of the cache, which makes vectorised loops a third faster.
    """
    width = -(-columns // _LINE) * _LINE
    memory = np.zeros(rows * width + _LINE)
    first = -(ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) // memory.itemsize) % _LINE
    return memory[first : first + rows * width].reshape(rows, width)


@dataclass
class Statistics:
    """The work that a solver has done. Each Newton iteration factorises one tridiagonal matrix.

    A stride counts as a step with one iteration.
    """

    steps: int = 0
    rejections: int = 0
    newton_iterations: int = 0
    linear_solves: int = 0


def stage(progress: Progress | None, start: float, stop: float) -> Progress:
    """Reports a part of the work as the shares from `start` to `stop` of the whole."""
    return lambda done: progress(start + done * (stop - start)) if progress else None
