"""Links that gain or lose mass, divide when heavy and merge when light."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chain_model import limits
from chain_model.arrays import Array, Indices
from chain_model.engine import Trend
from chain_model.errors import SolverError
from chain_model.problem import Problem
from chain_model.simulation.state import Chain


class Event(NamedTuple):
    """Particles that were born at one time, or that died then if `parents` is None."""

    t: float
    ids: Indices
    parents: Indices | None


class Colony:
    """Growth  dr_i/dt = α r_i (ρ* − ρ_i)  of the rest lengths, and the births and deaths it causes.

    A link is halved at twice its first mass, which leaves the density as it was, and joins its
    lighter neighbour at half of it. All births, or deaths, of a step cost O(n) together.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rng = np.random.default_rng(problem.rng)
        self.next_id = problem.n + (1 if problem.left == "periodic" else 2)
        self.events: list[Event] = []

    def settle(self, chain: Chain) -> Chain:
        """The chain with a size at division for each link."""
        if not self.problem.growth:
            return chain
        return replace(chain, division_sizes=self._draw_sizes(len(chain.rest)))

    def rates(self, omega: Array) -> Array:
        return self.problem.growth * (self.problem.capacity - self.problem.threshold / omega)

    def divide_and_merge(self, chain: Chain, t: float) -> Chain:
        events: list[Event] = []
        while len(chain.rest) > 1 and (light := chain.rest < self.problem.radius / 2).any():
            chain = self._merge(chain, np.flatnonzero(light), t, events)
        while (heavy := chain.rest >= chain.division_sizes).any():
            chain = self._divide(chain, np.flatnonzero(heavy), t, events)
        self.events += events
        return chain

    def _draw_sizes(self, count: int) -> Array:
        scatter = self.problem.division_noise * self.rng.uniform(-1, 1, count)
        return 2 * self.problem.radius * 2.0**scatter

    def _divide(self, chain: Chain, links: Indices, t: float, events: list[Event]) -> Chain:
        if len(chain.rest) + len(links) > limits.MAX_LINKS:
            raise SolverError(
                f"stopped at t = {t:.6g}: growth passes the limit of {limits.MAX_LINKS:,} links", t
            )
        born = np.arange(self.next_id, self.next_id + len(links))
        self.next_id += len(links)
        events.append(Event(t, born, chain.ids[links + 1]))
        copies = np.ones(len(chain.rest), dtype=np.int64)
        copies[links] = 2
        sizes = np.repeat(chain.division_sizes, copies)
        sizes[np.repeat(copies == 2, copies)] = self._draw_sizes(2 * len(links))
        return _remeshed(
            chain,
            lambda values: np.insert(values, links + 1, (values[links] + values[links + 1]) / 2),
            lambda values: np.repeat(values, copies),
            rest=np.repeat(chain.rest / copies, copies),
            ids=np.insert(chain.ids, links + 1, born),
            sizes=sizes,
        )

    def _merge(self, chain: Chain, links: Indices, t: float, events: list[Event]) -> Chain:
        neighbours = np.pad(chain.rest, 1, constant_values=np.inf)
        doomed = np.unique(links + (neighbours[links + 2] <= neighbours[links]))
        # Of each run of neighbouring particles every other one goes, so links merge in pairs.
        run_starts = np.where(np.diff(doomed, prepend=-2) > 1, doomed, 0)
        doomed = doomed[(doomed - np.maximum.accumulate(run_starts)) % 2 == 0]
        events.append(Event(t, chain.ids[doomed], None))
        kept = np.delete(np.arange(len(chain.ids)), doomed)
        rest = np.add.reduceat(chain.rest, kept[:-1])
        return _remeshed(
            chain,
            lambda values: values[kept],
            lambda values: np.add.reduceat(values * chain.rest, kept[:-1]) / rest,
            rest=rest,
            ids=chain.ids[kept],
            sizes=chain.division_sizes[kept[:-1]],
        )


def _remeshed(
    chain: Chain,
    on_particles: Callable[[Array], Array],
    on_links: Callable[[Array], Array],
    rest: Array,
    ids: Indices,
    sizes: Array,
) -> Chain:
    """The chain on new links. Its history comes along, so that BDF2 need not start afresh."""

    def carry(trend: Trend | None, transfer: Callable[[Array], Array]) -> Trend | None:
        if trend is None:
            return None
        old_rate = None if trend.old_rate is None else transfer(trend.old_rate)
        return Trend(transfer(trend.change), transfer(trend.rate), transfer(trend.error), old_rate)

    return replace(
        chain,
        places=on_particles(chain.places),
        omega=on_links(chain.omega),
        rest=rest,
        ids=ids,
        division_sizes=sizes,
        motion=carry(chain.motion, on_particles),
        swelling=carry(chain.swelling, on_links),
    )
