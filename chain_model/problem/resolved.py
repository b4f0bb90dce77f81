"""A problem as the solvers see it: every name, formula and table turned into what it stands for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from chain_model.arrays import Array, Ends
from chain_model.problem.density import Profile
from chain_model.problem.forces import Force
from chain_model.problem.functions import Function


@dataclass(frozen=True, eq=False)
class Velocity:
    """The drift v(x, t). On a ring, of this `period` from `start`, x may have gone round."""

    function: Function
    acts: bool  # False if it is zero everywhere
    start: float
    period: float

    @property
    def uses(self) -> set[str]:
        """Which of x and t it may depend on."""
        return self.function.uses

    def __call__(self, x: Array, t: float) -> Array:
        if self.period:
            x = self.start + (x - self.start) % self.period
        return self.function(x, t)


class Resolved(NamedTuple):
    law: Force
    drift: Velocity
    ends: Ends
    profile: Profile  # of the initial density
    rest: Array | float  # the links' lengths at ω = 1
    given: dict[str, Any]  # the keywords, with tables in place of files
