"""Names that the numerical core shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Progress = Callable[[float], None]  # is told the share of the work that is done
EPS = float(np.finfo(float).eps)


class Ends(NamedTuple):
    """Each is "free", "fixed" or "periodic". On a ring the last node is the first one again."""

    left: str
    right: str

    @property
    def ring(self) -> bool:
        return self.left == "periodic"

    @property
    def pinned(self) -> list[int]:
        """The indices of the nodes that never move."""
        return [index for index, end in zip((0, -1), self, strict=True) if end == "fixed"]


class Law(Protocol):
    """A force p(w), as Newton's method needs it."""

    @property
    def reach(self) -> float:
        """p vanishes from here on. Infinite if it never does."""

    @property
    def curve(self) -> tuple[Array, Array] | None:
        """Samples (w, p) by rising w, if p never rises."""

    def evaluate(self, w: Array) -> tuple[Array, Array]:
        """New arrays of p and of the stiffness −p′."""


@dataclass
class Statistics:
    """The work that a solver has done. Each Newton iteration factorises one tridiagonal matrix."""

    steps: int = 0
    rejections: int = 0
    newton_iterations: int = 0
    linear_solves: int = 0


def stage(progress: Progress | None, start: float, stop: float) -> Progress:
    """Reports a part of the work as the shares from `start` to `stop` of the whole."""
    return lambda done: progress(start + done * (stop - start)) if progress else None
