"""The choice of time steps, for any stepper."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from chain_model.arrays import EPS, Progress, Statistics
from chain_model.engine.bdf import Estimate, Step
from chain_model.errors import InputError, SolverError, StepFailed
from chain_model.limits import MAX_ATTEMPTS_PER_FRAME, MAX_FIXED_STEPS

_MAX_GROWTH = 2.2  # BDF2 is stable while steps grow by less than 1 + √2
_MAX_FAILURES = 100


class Trial(NamedTuple):
    """A step that is solved but not yet taken. Its errors are relative, like `tol`.

    Motion and growth each have an estimate, and an allowance of their own.
    """

    errors: list[Estimate]
    commit: Callable[[], None]


class Stepper(Protocol):
    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        """Solve a step from t without changing the state, or raise StepFailed."""


@dataclass
class Scheduler:
    """Takes a stepper to given times: by BDF2 with error control, or in steps of at most `dt`."""

    t_end: float
    tol: float
    dt: float | None = None
    largest: float = math.inf
    t: float = 0.0
    last: float = 0.0  # the last step's size; 0 when the stepper has no history
    proposal: float = 0.0
    leeway: float = 1.0  # the error that the last step was allowed, over tol
    stats: Statistics = field(default_factory=Statistics)

    def __post_init__(self) -> None:
        if self.dt is not None and self.t_end / self.dt > MAX_FIXED_STEPS:
            raise InputError(
                f"steps of {self.dt:.3g} need {self.t_end / self.dt:.3g} of them to reach t_end; "
                f"the limit is {MAX_FIXED_STEPS:,}",
                "dt",
            )

    def forget(self) -> None:
        """Drop the history, after the state was changed from outside."""
        self.last = 0.0

    def advance(self, stepper: Stepper, until: float, progress: Progress | None = None) -> None:
        """Step to exactly `until`. A step that fails is tried again, smaller."""
        if not self.proposal:
            self.proposal = self.dt or 5e-3 * (until - self.t)
        planned = (until - self.t) / self.dt if self.dt else 0
        failures, cause = 0, "the error allowed by tol cannot be met"
        for _ in range(MAX_ATTEMPTS_PER_FRAME + int(planned)):
            if self.t >= until:
                return
            remaining = until - self.t
            count = math.ceil(remaining / min(self.proposal, self.largest) * (1 - 1e-9))
            h = remaining / count
            if failures and (h < 16 * EPS * self.t or failures > _MAX_FAILURES):
                break
            try:
                with np.errstate(all="ignore"):
                    accepted = self._try(stepper, h)
            except StepFailed as failure:
                accepted, cause, self.proposal = False, str(failure), h / 4
            failures = 0 if accepted else failures + 1
            if accepted:
                self.t = until if count == 1 else self.t + h
                self.stats.steps += 1
                if progress:
                    progress(self.t / self.t_end)
            else:
                self.stats.rejections += 1
        else:
            cause = f"{MAX_ATTEMPTS_PER_FRAME:,} steps did not reach the next frame ({cause})"
        raise SolverError(f"stopped at t = {self.t:.6g}: {cause}", self.t)

    def _try(self, stepper: Stepper, h: float) -> bool:
        trial = stepper.attempt(self.t, Step(h, self.last, self._newton_tolerance()), self.stats)
        if self.dt is not None:
            trial.commit()
            self.proposal = min(self.dt, 4 * self.proposal)
            return True
        budgets = [self._budget(h, error.earlier) for error in trial.errors]
        excess = max(e.added / budget for e, budget in zip(trial.errors, budgets, strict=True))
        if not math.isfinite(sum(map(sum, trial.errors))):
            raise StepFailed("the solution is no longer finite")
        if excess > 1:
            self.proposal = h * max(0.75 * excess ** (-0.5 if self.last else -1), 0.02)
            return False
        trial.commit()
        self.last, self.leeway = h, budgets[0] / self.tol
        self.proposal = h * min(0.8 * max(excess, 1e-6) ** -0.4, _MAX_GROWTH)
        return True

    def _newton_tolerance(self) -> float:
        """Loose, as most links fit far better than the worst; but never felt by the estimate."""
        if self.dt is not None:
            return 1e-11
        return max(min(20 * self.tol, 2e-3) * min(4 * self.leeway, 1.0), 1e-11)

    def _budget(self, h: float, earlier: float) -> float:
        """The error that one step may add, so that the run's error stays near `tol`.

        The allowance grows through the run, and a step may take half of what is left of it. So
        errors that diffusion damps cost few steps. The floor lets a step pass a kink.
        """
        left = 0.8 + 0.8 * (self.t + h) / self.t_end - earlier / self.tol
        share = max(0.5 * min(left, 1.0), 0.3 * h / self.t_end, 1e-3)
        return max(self.tol * share, 4 * EPS)
