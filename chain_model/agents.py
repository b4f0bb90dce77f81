"""A particle of the chain, as a Mesa agent."""

import math
from typing import TYPE_CHECKING

from mesa.experimental.continuous_space import ContinuousSpaceAgent

if TYPE_CHECKING:
    from chain_model.mesa_compat import Line
    from chain_model.model import ChainModel


class Particle(ContinuousSpaceAgent):
    """The model makes and moves its particles. Set `x` or `position` to move one yourself.

    `id` names it in the recorded data. One that came from a division has its parent's `id` in
    `parent_id`, and its time of birth in `born`. These three are set when `__init__` has run.
    """

    model: "ChainModel"
    id: int
    parent_id: int | None = None
    born: float = 0.0

    def __init__(self, space: "Line", model: "ChainModel") -> None:
        super().__init__(space, model)

    @property
    def x(self) -> float:
        return float(self.position[0])

    @x.setter
    def x(self, value: float) -> None:
        self.position = [value]

    @property
    def omega(self) -> float:
        """ω of the link to the left neighbour; NaN if there is none."""
        roster = self.model._roster
        index = roster.locate(self)
        return float(roster.chain.omega[index - 1]) if index or roster.ring else math.nan

    @property
    def velocity(self) -> float:
        """dx/dt at this moment."""
        index = self.model._roster.locate(self)
        return float(self.model._roster.velocities()[index])

    @property
    def left(self) -> "Particle | None":
        return self.model._roster.neighbour(self, -1)

    @property
    def right(self) -> "Particle | None":
        return self.model._roster.neighbour(self, 1)

    @property
    def neighbours(self) -> "list[Particle]":
        """The one or two particles that share a link with this one."""
        return [other for other in (self.left, self.right) if other is not None]

    @property
    def parent(self) -> "Particle | None":
        """The particle whose link divided to make this one, while it lives."""
        return self.model._roster.by_id.get(self.parent_id or 0)
