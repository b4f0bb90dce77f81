"""The line or the closed path along which points lie, and each point's place on it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from chain_model.arrays import Array
from chain_model.errors import InputError

_CORNERS = 240  # of a closed path, unless there are too few points
_SAMPLE = 20_000  # points that shape it


class Projection(NamedTuple):
    along: Array
    across: Array  # the offset from the path, with a column for each axis
    length: float  # of a closed path, or 0


def onto_line(points: Array) -> Projection:
    """Along the axis of the largest spread. A line along x gives x itself."""
    centred = points - points.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return Projection(points @ direction, centred - np.outer(centred @ direction, direction), 0.0)


def onto_loop(points: Array) -> Projection:
    """A principal curve: from sectors at first, points are averaged and projected in turn."""
    centred = points - points.mean(axis=0)
    plane = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    plane -= (plane.min(axis=0) + plane.max(axis=0)) / 2
    if np.ptp(plane[:, 0]) <= 1e-9 * np.ptp(plane[:, 1]):
        raise InputError("the points lie on a straight line, and on no closed path")
    sample = slice(None, None, -(-len(points) // _SAMPLE))
    share = np.arctan2(*(plane / np.ptp(plane, axis=0))[sample].T) / (2 * np.pi) % 1
    if np.diff(np.sort(share), append=share.min() + 1).max() > 0.25:
        raise InputError("the points do not go round a closed path; leave out loop, or add more")
    corners = int(np.clip(len(share) // 8, 12, _CORNERS))
    for _ in range(4):
        path = _mean_path(points[sample], share, corners)
        found = _onto_path(points[sample], path)
        share = found.along / found.length % 1
    found = _onto_path(points, path)
    # The path starts where it is farthest along x, whichever points have shaped it.
    start = np.angle(path[:, 0] @ np.exp(2j * np.pi * np.arange(len(path)) / len(path)))
    return found._replace(along=found.along - start / (2 * np.pi) * found.length)


def _mean_path(points: Array, share: Array, corners: int) -> Array:
    """Corners at even distances. Smoothing the residual again undoes the shrinking in bends."""
    grid, width = (np.arange(corners) + 0.5) / corners, max(corners / 100, 0.7)
    bins = np.minimum((share * corners).astype(int), corners - 1)
    counts, path = np.bincount(bins, minlength=corners), np.zeros((corners, points.shape[1]))
    filled = counts > 0
    middles = np.bincount(bins, share, corners)[filled] / counts[filled]
    for axis, values in enumerate(points.T):
        means = np.interp(
            grid, middles, np.bincount(bins, values, corners)[filled] / counts[filled], period=1
        )
        smooth = gaussian_filter1d(means, width, mode="wrap")
        path[:, axis] = smooth + gaussian_filter1d(means - smooth, width, mode="wrap")
    closed = np.vstack([path, path[:1]])
    arc = np.append(0.0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum())
    even = np.linspace(0, arc[-1], 4 * _CORNERS, endpoint=False)
    even_path = np.column_stack([np.interp(even, arc, values) for values in closed.T])
    return np.asarray(gaussian_filter1d(even_path, 2 * _CORNERS / corners, axis=0, mode="wrap"))


def _onto_path(points: Array, path: Array) -> Projection:
    arc = np.append(0.0, np.linalg.norm(np.roll(path, -1, axis=0) - path, axis=1).cumsum())
    tangents = np.roll(path, -1, axis=0) - np.roll(path, 1, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    nearest = KDTree(path).query(points)[1]
    offset = points - path[nearest]
    further = (offset * tangents[nearest]).sum(axis=1)
    return Projection(
        arc[nearest] + further, offset - further[:, None] * tangents[nearest], arc[-1]
    )
