"""All that differs between Mesa's versions, or touches its private names."""

import contextlib
from collections.abc import Iterable, Iterator
from random import Random
from typing import Any

import mesa
import numpy as np
from mesa.experimental.continuous_space import ContinuousSpace

from chain_model.arrays import Array, Indices

_FAR = 1e300  # Mesa warns of infinite bounds


def own_parameters(kwargs: dict[str, Any]) -> dict[str, Any]:
    """A model's keywords, less the `scenario` that SolaraViz adds in Mesa 3.5.

    In Mesa 3.3, SolaraViz accepts a constructor's `**` argument only by the name `kwargs`.
    """
    return {name: value for name, value in kwargs.items() if name != "scenario"}


class Model(mesa.Model):
    """A model that counts its own agents, as in Mesa 3.5, and can go on after a step has raised.

    Mesa 3.3 keeps the counter in a class attribute of Agent, which keeps the model alive for good.
    """

    _agents_made = 0

    def register_agent(self, agent: mesa.Agent) -> None:
        counters = getattr(mesa.Agent, "_ids", None)
        if counters is not None:
            counters.pop(self, None)
            self._agents_made += 1
            agent.unique_id = self._agents_made
        super().register_agent(agent)

    def _advance_time(self, until: float) -> None:
        """Mesa 3.5 schedules no further step after one that raised, so `run_model` would spin."""
        try:
            super()._advance_time(until)
        except BaseException:
            steps = self._default_schedule
            if steps._current_event is not None and steps._current_event.time <= self.time:
                steps._current_event.cancel()
                steps._schedule_next(self.time + 1)
            raise


class Line(ContinuousSpace):
    """A 1D space, or a ring, that reads, writes and removes many agents at once."""

    agent_positions: Array
    _agent_positions: Array
    active_agents: list[Any]

    def __init__(self, ring: tuple[float, float] | None, random: Random, agents: int) -> None:
        bounds = np.array([ring or (-_FAR, _FAR)])
        super().__init__(bounds, torus=ring is not None, random=random, n_agents=max(agents, 10))
        self.removals = 0  # rows keep their meaning while this stays the same
        self._leaving: set[mesa.Agent] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.agent_positions = self._agent_positions[: self._n_agents]  # copying parts the two

    def wrap(self, x: Array) -> Array:
        return self.torus_correct(x) if self.torus else x

    def rows(self, agents: Iterable[mesa.Agent]) -> Indices:
        return np.fromiter(map(self._agent_to_index.__getitem__, agents), dtype=np.int64)

    def _remove_agent(self, agent: mesa.Agent) -> None:
        self.removals += 1
        if self._leaving is None:
            super()._remove_agent(agent)
        else:
            self._leaving.add(agent)

    @contextlib.contextmanager
    def removing_many(self) -> Iterator[None]:
        """Within this, removals cost O(n) together instead of each."""
        self._leaving = leaving = set[mesa.Agent]()
        try:
            yield
        finally:
            self._leaving = None
            if leaving:
                self.active_agents = [a for a in self.active_agents if a not in leaving]
                staying = self._agent_positions[self.rows(self.active_agents)]
                self._n_agents = len(staying)
                self.agent_positions = self._agent_positions[: self._n_agents]
                self.agent_positions[:] = staying
                self._index_to_agent = dict(enumerate(self.active_agents))
                self._agent_to_index = {agent: k for k, agent in enumerate(self.active_agents)}
