"""The recorded frames of a chain, as arrays and as tidy tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from chain_model.arrays import Array, Indices, Statistics
from chain_model.problem import Problem
from chain_model.simulation.growth import Event
from chain_model.simulation.state import Frame
from chain_model.simulation.summaries import moments


@dataclass(frozen=True, eq=False, repr=False)
class ChainRun:
    """A run of the chain. At time `t[k]`, the particles `ids[k]` are at `x[k]`.

    `omega[k]` and `rest[k]` belong to the links between them; a link's mass is its rest length
    times the threshold. These four are 2D arrays, or lists of arrays if the number of links
    changed. On a ring, x is not wrapped and its last entry is the first particle, one turn on.
    """

    problem: Problem
    t: Array
    x: Any
    omega: Any
    rest: Any
    ids: Any
    stats: Statistics
    _events: list[Event] = field(default_factory=list)

    @classmethod
    def from_frames(
        cls, problem: Problem, frames: Sequence[Frame], stats: Statistics, events: list[Event]
    ) -> "ChainRun":
        t, *series = zip(*frames, strict=True)
        x, omega, rest, ids = map(_stack, series)
        return cls(problem, np.array(t), x, omega, rest, ids, stats, list(events))

    def __repr__(self) -> str:
        return (
            f"<ChainRun: {len(self.omega[-1])} links, {len(self.t)} states to t = {self.t[-1]:g}>"
        )

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each particle and time: t, id, x, and omega and rest of its left link."""
        columns = [particle_columns(self.problem, frame) for frame in frames_of(self)]
        return pd.DataFrame({k: np.concatenate([part[k] for part in columns]) for k in columns[0]})

    def moments(self) -> pd.DataFrame:
        """A row for each time, with the moments that the model's DataCollector records."""
        return pd.DataFrame([moment_row(self.problem, frame) for frame in frames_of(self)])

    def lineage(self) -> pd.DataFrame:
        """A row for each particle: id, parent, born and died. What never happened is missing."""
        return lineage_table(np.unique(self.ids[0]), self._events)


def _stack(series: tuple[Any, ...]) -> Any:
    if len({len(values) for values in series}) > 1:
        return list(series)
    if all(values is series[0] for values in series) and series[0].flags.c_contiguous:
        first = series[0]  # as np.broadcast_to, which takes as long as ten steps of a short chain
        shared = np.ndarray((len(series), len(first)), first.dtype, first, 0, (0, first.itemsize))
        shared.flags.writeable = False
        return shared
    return np.array(series)


def frames_of(run: ChainRun) -> list[Frame]:
    return list(map(Frame, run.t.tolist(), run.x, run.omega, run.rest, run.ids))


def moment_row(problem: Problem, frame: Frame) -> dict[str, float]:
    return {"t": frame.t} | moments(problem, frame.x, frame.omega, frame.rest)


def particle_columns(problem: Problem, frame: Frame) -> dict[str, Any]:
    """One frame of the tidy table. The first particle has no link on its left, unless on a ring."""
    ring = problem.left == "periodic"
    count = len(frame.x) - ring
    return {
        "t": np.full(count, frame.t),
        "id": frame.ids[:count],
        "x": frame.x[:count],
        "omega": np.roll(frame.omega, 1) if ring else np.append(np.nan, frame.omega),
        "rest": np.roll(frame.rest, 1) if ring else np.append(np.nan, frame.rest),
    }


def lineage_table(founders: Indices, events: Sequence[Event]) -> pd.DataFrame:
    births = [event for event in events if event.parents is not None]
    ids = np.concatenate([founders, *(event.ids for event in births)])
    parents = np.concatenate([0 * founders, *(e.parents for e in births if e.parents is not None)])
    born = np.concatenate([0.0 * founders, *(np.full(len(e.ids), e.t) for e in births)])
    died = np.full(len(ids), np.nan)
    for event in events:
        if event.parents is None:
            died[np.searchsorted(ids, event.ids)] = event.t
    parent = pd.arrays.IntegerArray(parents, parents == 0)
    return pd.DataFrame({"id": ids, "parent": parent, "born": born, "died": died})
