"""Names that all layers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Progress = Callable[[float], None]  # is told the share of the work that is done
EPS = float(np.finfo(float).eps)


class Ends(NamedTuple):
    """The kinds of the two ends. On a ring the last node is the first one again."""

    left: str
    right: str

    @property
    def ring(self) -> bool:
        return self.left == "periodic"

    @property
    def pinned(self) -> list[int]:
        """The indices of the nodes that go where their end does."""
        return [index for index, end in zip((0, -1), self, strict=True) if end == "fixed"]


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
