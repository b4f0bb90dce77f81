"""Keeps the Mesa agents and the arrays of the chain in step with each other."""

from collections.abc import Callable

import numpy as np

from chain_model.agents import Particle
from chain_model.arrays import Array, Indices
from chain_model.engine import OMEGA
from chain_model.errors import InputError
from chain_model.mesa_compat import Line
from chain_model.simulation import Frame, Simulation, velocities


class Roster:
    """Which agent is which entry of the chain, and which row of the space."""

    def __init__(self, simulation: Simulation, space: Line) -> None:
        self.simulation, self.space = simulation, space
        self.ring = simulation.chain.ends.ring
        self.by_id: dict[int, Particle] = {}
        self._row_of_id = np.zeros(1, dtype=np.int64)
        self._index_of_id = self._rows = self._indexed_ids = self._row_of_id
        self._events_seen = self._removals_seen = 0
        self._velocities: tuple[Frame, Array] | None = None

    @property
    def chain(self) -> Frame:
        return self.simulation.frame()

    @property
    def ids(self) -> Indices:
        return self.chain.ids[:-1] if self.ring else self.chain.ids

    def publish(self, make_particle: Callable[[], Particle]) -> None:
        """From the arrays to the agents: births, deaths and new positions."""
        if not self.by_id:
            self._add(make_particle, self.ids.tolist())
        events = self.simulation.colony.events
        with self.space.removing_many():
            for t, ids, parents in events[self._events_seen :]:
                if parents is None:
                    for dead in ids.tolist():
                        self.by_id.pop(dead).remove()
                    continue
                born = self._add(make_particle, ids.tolist())
                for particle, parent in zip(born, parents.tolist(), strict=True):
                    particle.parent_id, particle.born = parent, t
        self._events_seen = len(events)
        self._reindex()
        self.space.agent_positions[self._rows, 0] = self._expected(slice(len(self.ids)))

    def adopt_changes(self) -> None:
        """From the agents to the arrays: particles that the user has moved or removed."""
        if self.space.removals != self._removals_seen:
            self._drop_removed()
        actual = self.space.agent_positions[self._rows, 0]
        expected = self._expected(slice(len(actual)))
        if np.array_equal(actual, expected):
            return
        shift = actual - expected
        if self.ring:
            shift -= self.space.width * np.round(shift / self.space.width)
            shift = np.append(shift, shift[0])
        moved = self.simulation.chain.shifted(shift)
        omega, rounding = moved.links[OMEGA], 4 * np.spacing(np.abs(expected).max())
        if not (valid := (omega >= -rounding / self.chain.rest) & np.isfinite(omega)).all():
            first, second = self.chain.ids[valid.argmin() :][:2]
            raise InputError(
                f"particles {first} and {second} were moved past each other, or to no finite "
                "place; particles in single file must keep their order"
            )
        np.maximum(omega, 0.0, out=omega)
        self.simulation.restart_from(moved)
        self.space.agent_positions[self._rows, 0] = self._expected(slice(len(actual)))

    def locate(self, particle: Particle) -> int:
        """The particle's index. O(1), unless it or a neighbour was moved or removed."""
        if particle.space is None or self.by_id.get(getattr(particle, "id", 0)) is not particle:
            raise InputError("this particle is not part of the chain")
        near = (self._index_of_id[particle.id] + np.arange(-1, 2)) % len(self._rows)
        stale = self.space.removals != self._removals_seen
        if stale or (self.space.agent_positions[self._rows[near], 0] != self._expected(near)).any():
            self.adopt_changes()
        return int(self._index_of_id[particle.id])

    def neighbour(self, particle: Particle, side: int) -> Particle | None:
        index = self.locate(particle) + side
        if self.ring or 0 <= index < len(self.ids):
            return self.by_id[int(self.ids[index % len(self.ids)])]
        return None

    def velocities(self) -> Array:
        chain = self.chain
        if self._velocities is None or self._velocities[0] is not chain:
            self._velocities = chain, velocities(self.simulation.problem, chain)
        return self._velocities[1]

    def _expected(self, which: slice | Indices) -> Array:
        return self.space.wrap(self.chain.x[which])

    def _add(self, make_particle: Callable[[], Particle], ids: list[int]) -> list[Particle]:
        particles = [make_particle() for _ in ids]
        for number, particle in zip(ids, particles, strict=True):
            particle.id = number
            self.by_id[number] = particle
        if ids[-1] >= len(self._row_of_id):
            self._row_of_id = np.resize(self._row_of_id, 2 * ids[-1])
        self._row_of_id[ids] = self.space.rows(particles)
        return particles

    def _drop_removed(self) -> None:
        living = {k: particle for k, particle in self.by_id.items() if particle.space is not None}
        if len(living) < len(self.by_id):
            if len(living) < 2:
                raise InputError("a chain needs at least two particles")
            kept = np.flatnonzero(np.isin(self.ids, list(living)))
            self.by_id = living
            self.simulation.restart_from(self.simulation.chain.only(kept))
        self._reindex()

    def _reindex(self) -> None:
        if self.space.removals != self._removals_seen:
            self._row_of_id[list(self.by_id)] = self.space.rows(self.by_id.values())
        elif self._indexed_ids is self.chain.ids:
            return
        self._removals_seen, self._indexed_ids = self.space.removals, self.chain.ids
        self._rows = self._row_of_id[self.ids]
        self._index_of_id = np.zeros_like(self._row_of_id)
        self._index_of_id[self.ids] = np.arange(len(self.ids))
