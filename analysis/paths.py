"""The paths of particles through a run, as lines to draw."""

from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array
from chain_model.simulation import ChainRun

_MOST_FRAMES = 200


class Paths(NamedTuple):
    """Lines of (x, t). A birth joins a parent to its child, in the child's first frame."""

    founders: list[Array]
    offspring: list[Array]
    births: list[Array]


def particle_paths(run: ChainRun, most: int) -> Paths:
    """About `most` paths: founders spread along the chain, and the earliest of their offspring."""
    lineage = run.lineage()
    first, later = run.ids[0], lineage.dropna(subset="parent").iloc[: 2 * most]
    founders = np.unique(first[np.linspace(0, len(first) - 1, min(most, len(first))).astype(int)])
    later = later[later["parent"].isin([*founders, *later["id"]])]
    ids = np.concatenate([founders, later["id"].to_numpy(dtype=np.int64)])
    frames = np.unique(np.linspace(0, len(run.t) - 1, min(_MOST_FRAMES, len(run.t))).astype(int))
    x, t = np.full((len(frames), len(ids)), np.nan), run.t[frames]
    distinct = slice(-1 if run.problem.left == "periodic" else None)
    for row, k in zip(x, frames, strict=True):
        if len(lineage) == len(run.ids[k][distinct]) == len(first[distinct]):
            row[:] = run.x[k][ids - 1]
        else:
            _, found, where = np.intersect1d(ids, run.ids[k][distinct], return_indices=True)
            row[found] = run.x[k][where]

    def pieces(columns: Array) -> list[Array]:
        return [piece for column in columns.T for piece in _on_the_line(run, column, t)]

    births, column_of = [], dict(zip(ids.tolist(), range(len(ids)), strict=True))
    for child, parent in zip(later["id"], later["parent"], strict=True):
        pair = x[:, [column_of[child], column_of.get(parent, column_of[child])]]
        if (both := ~np.isnan(pair).any(axis=1)).any():
            births += _on_the_line(run, pair[both.argmax()], np.full(2, t[both.argmax()]))
    return Paths(pieces(x[:, : len(founders)]), pieces(x[:, len(founders) :]), births)


def _on_the_line(run: ChainRun, x: Array, t: Array) -> list[Array]:
    """The part of a path that exists. On a ring, one piece for each turn."""
    points, problem = np.column_stack([x, t])[~np.isnan(x)], run.problem
    pieces = [points]
    if problem.left == "periodic":
        turns, within = np.divmod(points[:, 0] - problem.x_min, problem.x_max - problem.x_min)
        points[:, 0] = problem.x_min + within
        pieces = np.split(points, np.flatnonzero(np.diff(turns)) + 1)
    return [piece for piece in pieces if len(piece) > 1]
