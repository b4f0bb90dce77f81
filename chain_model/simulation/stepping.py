"""What the runs of both scales share: the way through the frames, in moments of compiled work."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from chain_model.arrays import Progress
from chain_model.engine import ARRIVED, REMESH, Scheduler
from chain_model.problem import Callback, Problem

Loop = Callable[[float, int], int]  # steps towards a time for some attempts, and gives a status
_FIRST_BURST = 50_000  # links × steps, before their pace is known


def _largest_step(problem: Problem, dt: float | None) -> float:
    """An error estimate cannot see a feature of a formula that a step has jumped over."""
    resolved = problem.resolved
    varies = resolved.drift.uses or any(f.uses & {"x", "t"} for f in resolved.rules.values())
    return problem.t_end / 50 if varies and dt is None else math.inf


class Stepping:
    def __init__(self, problem: Problem, dt: float | None, size: int) -> None:
        self.problem, self.frame_index = problem, 0
        self.scheduler = Scheduler(problem.t_end, problem.tol, dt, _largest_step(problem, dt))
        if not (callable(problem.force) or callable(problem.drift)):  # these may take any time
            self.scheduler.burst = max(_FIRST_BURST // size, 1)
        self.callbacks: list[Callback] = []
        self._loop: Loop | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loop": None, "callbacks": []}

    def make_loop(self) -> Loop:
        """The loop of steps for the present state, with its work arrays."""
        raise NotImplementedError

    def remesh(self) -> None:
        """Called when the loop cannot go on with these links or cells."""
        raise NotImplementedError

    def retime(self, problem: Problem, dt: float | None) -> None:
        """Go on with another problem's steps and frames."""
        self.scheduler.configure(problem.t_end, problem.tol, dt, _largest_step(problem, dt))
        if (problem.t_end, problem.frames) != (self.problem.t_end, self.problem.frames):
            self.frame_index = int(problem.frames * (self.scheduler.t / problem.t_end + 1e-12))
        self.problem = problem

    def drop_loop(self) -> None:
        self._loop, self.callbacks = None, []

    @property
    def finished(self) -> bool:
        return self.frame_index == self.problem.frames

    @property
    def next_time(self) -> float:
        index, problem = self.frame_index + 1, self.problem
        return (
            problem.t_end if index == problem.frames else index * (problem.t_end / problem.frames)
        )

    def proceed(self, until: float, most: int = 0) -> bool:
        """Step for about a tenth of a second, or for `most` attempts. True at `until`."""
        self._loop = self._loop or self.make_loop()
        status = self.scheduler.proceed(self._loop, until, most)
        for callback in self.callbacks:
            callback.raise_any()
        if status == REMESH:
            self.remesh()
        return status == ARRIVED or self.scheduler.t >= until

    def advance_to(self, t: float, progress: Progress | None = None) -> None:
        arrived = False
        while not arrived:
            arrived = self.proceed(t)
            if progress:
                progress(self.scheduler.t / self.problem.t_end)

    def advance(self, progress: Progress | None = None) -> None:
        """Step to the next frame."""
        self.advance_to(self.next_time, progress)
        self.frame_index += 1

    def steps_to(self, t: float) -> Iterator[float]:
        """The time after each single step."""
        while (before := self.scheduler.t) < t:
            self.proceed(t, most=1)
            if self.scheduler.t > before:
                yield self.scheduler.t
