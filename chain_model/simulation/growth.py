"""Links that divide when they have grown heavy, and merge when they have become light."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from chain_model import limits
from chain_model.arrays import Array, Indices
from chain_model.engine import REST, SIZE
from chain_model.errors import SolverError
from chain_model.problem import Problem
from chain_model.simulation.state import Chain


class Event(NamedTuple):
    """Particles that were born at one time, or that died then if `parents` is None."""

    t: float
    ids: Indices
    parents: Indices | None


class Colony:
    """The births and deaths that growth causes.

    A link is halved at twice its first mass, which leaves the density as it was, and joins its
    lighter neighbour at half of it. All births, or deaths, of a step cost O(n) together. The
    history comes along, so that BDF2 need not start afresh.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.next_id = problem.n + (1 if problem.left == "periodic" else 2)
        self.events: list[Event] = []

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.problem.rng)

    def settle(self, chain: Chain) -> Chain:
        """The chain with a size at division for each link."""
        if chain.grows:
            chain.links[SIZE] = self._draw_sizes(chain.links.shape[1])
        return chain

    def divide_and_merge(self, chain: Chain, t: float) -> Chain:
        events: list[Event] = []
        while len(chain.ids) > 2 and (light := chain.links[REST] < self.problem.radius / 2).any():
            chain = self._merge(chain, np.flatnonzero(light), t, events)
        while (heavy := chain.links[REST] >= chain.links[SIZE]).any():
            chain = self._divide(chain, heavy, t, events)
        self.events += events
        return chain

    def _draw_sizes(self, count: int) -> Array | float:
        if not self.problem.division_noise:
            return 2 * self.problem.radius
        scatter = self.problem.division_noise * self.rng.uniform(-1, 1, count)
        return 2 * self.problem.radius * 2.0**scatter

    def _divide(self, chain: Chain, heavy: np.ndarray, t: float, events: list[Event]) -> Chain:
        (dividing,) = heavy.nonzero()
        if len(heavy) + len(dividing) > limits.MAX_LINKS:
            raise SolverError(
                f"stopped at t = {t:.6g}: growth passes the limit of {limits.MAX_LINKS:,} links", t
            )
        born = np.arange(self.next_id, self.next_id + len(dividing))
        self.next_id += len(dividing)
        events.append(Event(t, born, chain.ids[dividing + 1]))
        origins = np.arange(len(heavy) + 1).repeat(np.append(1 + heavy, 1))
        new = dividing + np.arange(1, len(dividing) + 1)
        nodes, ids = chain.nodes.take(origins, axis=1), chain.ids[origins]
        nodes[:, new], ids[new] = (nodes[:, new - 1] + nodes[:, new + 1]) / 2, born
        links, halves = chain.links.take(origins[:-1], axis=1), heavy[origins[:-1]]
        links[REST, halves] /= 2
        links[SIZE, halves] = self._draw_sizes(2 * len(dividing))
        return Chain(chain.ends, chain.origin, nodes, links, ids)

    def _merge(self, chain: Chain, light: Indices, t: float, events: list[Event]) -> Chain:
        rest = chain.links[REST]
        neighbours = np.concatenate(([np.inf], rest, [np.inf]))
        doomed = np.unique(light + (neighbours[light + 2] <= neighbours[light]))
        # Of each run of neighbouring particles every other one goes, so links merge in pairs.
        run_starts = doomed * np.append(True, doomed[1:] > doomed[:-1] + 1)
        doomed = doomed[(doomed - np.maximum.accumulate(run_starts)) % 2 == 0]
        events.append(Event(t, chain.ids[doomed], None))
        kept = np.delete(np.arange(len(chain.ids)), doomed)
        links, merged = chain.links.take(kept[:-1], axis=1), doomed - np.arange(1, len(doomed) + 1)
        left, right = chain.links[:SIZE, doomed - 1], chain.links[:SIZE, doomed]
        total = left[REST] + right[REST]
        links[:SIZE, merged] = (left * left[REST] + right * right[REST]) / total
        links[REST, merged] = total
        nodes = chain.nodes.take(kept, axis=1)
        return Chain(chain.ends, chain.origin, nodes, links, chain.ids[kept])
