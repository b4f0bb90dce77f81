"""Python's side of a compiled loop of steps: it comes back often, and turns failures into words."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from chain_model import limits
from chain_model.arrays import Statistics, Table
from chain_model.engine import outcomes
from chain_model.engine.compiling.structs import layout_of
from chain_model.engine.control import Control, forget_history
from chain_model.errors import InputError, SolverError

Loop = Callable[[float, int], int]  # steps towards a time for some attempts, and says why it ended
_SLICE = 0.1  # seconds for which compiled code may run, as it sees no Ctrl-C
_FIRST_STEP = 5e-3  # of the time to the first frame
_MOST_BURST_GROWTH = 8  # one quick moment says little of the next
_LARGEST_BURST = 1e6
# The name in a checkpoint of each field of the control on which the next steps depend.
_SAVED = {
    "t_end": "t_end",
    "tol": "tol",
    "largest": "largest_step",
    "t": "t",
    "last": "last_step",
    "proposal": "proposal",
    "opening": "opening_step",
    "aim": "aim",
    "leeway": "leeway",
    "grid_error": "grid_error",
    "failures": "failures",
    "last_stride": "last_stride",
    "last_excess": "last_excess",
}


class Scheduler:
    """Takes a loop to given times: by BDF2 with error control, or in steps of at most `dt`."""

    def __init__(self, t_end: float, tol: float, dt: float | None = None) -> None:
        self.control = Control()
        self.causes = outcomes.CAUSES  # the words for each failure
        self.trait_names: Sequence[str] = ()  # of the rows that a failure may name
        self.burst = 1  # the number of attempts that takes about a moment
        self._allowed_attempts = 0
        self.configure(t_end, tol, dt)

    def configure(self, t_end: float, tol: float, dt: float | None) -> None:
        if dt is not None and t_end / dt > limits.MAX_FIXED_STEPS:
            raise InputError(
                f"steps of {dt:.3g} need {t_end / dt:.3g} of them to reach t_end; "
                f"the limit is {limits.MAX_FIXED_STEPS:,}",
                "dt",
            )
        control = self.control
        control.t_end = t_end
        control.tol = tol
        control.adaptive = not dt
        control.fixed_step = dt or 0.0
        control.proposal = control.opening_step = 0.0
        self.dt = dt
        self._until = math.nan

    @property
    def t(self) -> float:
        return self.control.t

    @property
    def stats(self) -> Statistics:
        control = self.control
        return Statistics(
            steps=control.steps,
            rejections=control.rejections,
            newton_iterations=control.newton_iterations,
            linear_solves=control.linear_solves,
        )

    def idle(self, until: float, attempts: int) -> int:
        """The loop of a population that has died out."""
        self.control.t = until
        return outcomes.ARRIVED

    def forget(self, t: float | None = None) -> None:
        """Drop the history, after the state was changed from outside."""
        forget_history(self.control)
        if t is not None:
            self.control.t = t

    @property
    def route(self) -> Table:
        """The first steps are noted in its rows, which have two entries."""
        return self.control.route

    @route.setter
    def route(self, route: Table) -> None:
        layout_of(Table).check("route", route)
        self.control.route = route

    def replay(self, route: Table) -> None:
        """Take the steps that another run has noted in its `route`, whatever their errors."""
        self.route = route
        self.control.replays = True

    def proceed(self, loop: Loop, until: float, most: int = 0) -> int:
        """Run the loop for a moment, or for `most` attempts. Gives the reason why it ended."""
        control = self.control
        if until != self._until:
            self._head_for(until)
        attempts_before = control.steps + control.rejections
        began = time.perf_counter()
        status = loop(until, most or self.burst)
        seconds = time.perf_counter() - began
        self._pace(control.steps + control.rejections - attempts_before, seconds)

        self.raise_if_stuck(status)
        if status == outcomes.PAUSED and control.attempts > self._allowed_attempts:
            reason = f"{control.attempts:,} steps did not reach the next frame ({self._cause()})"
            raise self._stopped(reason)
        return status

    def raise_if_stuck(self, status: int) -> None:
        if status == outcomes.STUCK:
            raise self._stopped(self._cause())

    def _head_for(self, until: float) -> None:
        control = self.control
        remaining = until - control.t
        control.proposal = control.proposal or self.dt or _FIRST_STEP * remaining
        control.attempts = 0
        control.cause = outcomes.INACCURATE
        fixed_steps = int(remaining / self.dt) if self.dt else 0
        self._allowed_attempts = limits.MAX_ATTEMPTS_PER_FRAME + fixed_steps
        self._until = until

    def _pace(self, attempts: int, seconds: float) -> None:
        fitting = _SLICE * max(attempts, 1) / max(seconds, 1e-9)
        self.burst = int(min(max(fitting, 1), _MOST_BURST_GROWTH * self.burst, _LARGEST_BURST))

    def _cause(self) -> str:
        control = self.control
        name = self.trait_names[control.failed_row] if self.trait_names else ""
        cell = f"particle {control.failed_particle}" if control.failed_particle else "the cells"
        return self.causes[control.cause].format(control.failed_at, name=name, cell=cell)

    def _stopped(self, reason: str) -> SolverError:
        return SolverError(f"stopped at t = {self.t:.6g}: {reason}", self.t)

    def saved(self) -> dict[str, Any]:
        """All that the next steps depend on, as plain numbers."""
        numbers = {name: getattr(self.control, field) for name, field in _SAVED.items()}
        return numbers | {"dt": self.dt, "stats": asdict(self.stats)}

    def restore(self, saved: dict[str, Any]) -> None:
        for name in saved.keys() & _SAVED.keys():
            setattr(self.control, _SAVED[name], saved[name])
        for name, count in saved["stats"].items():
            setattr(self.control, name, count)
