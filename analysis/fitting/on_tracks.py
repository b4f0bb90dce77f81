"""Least squares on the chain, against measured tracks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, lsq_linear
from scipy.stats import median_abs_deviation

from analysis.fitting.coordinates import Coordinates, Free, Scales
from analysis.fitting.objective import MAX_ITERATIONS, Objective
from analysis.fitting.result import Evidence, Fit, summarise
from analysis.fitting.uncertainty import inverse_of
from analysis.fitting.windows import Follower, TrackData
from chain_model.arrays import Array, Indices, Progress
from chain_model.errors import InputError, SolverError
from chain_model.problem import Problem

_SPREAD = 10.0  # gaps: the length over which a force may act in a window, for a first guess
_DOUBT = 0.5  # of the correction for noise: how much of it may itself be wrong
_FAINT_NOISE = 0.01  # of the residuals' variance: noise that explains less needs no correction
_PROBED_WINDOWS = 60


def fit_tracks(
    problem: Problem,
    tables: Sequence[pd.DataFrame],
    free: Free,
    window: float | None,
    progress: Progress | None,
) -> Fit:
    data = TrackData(problem, tables, window)
    gap, gaps = float(np.median(data.gaps)), data.gaps[data.gaps > 0]
    densities = data.link_mass / np.clip(gaps, *np.quantile(gaps, [0.002, 0.998]))
    scales = Scales(data.problem, densities, _SPREAD * gap, data.window, tracks=True)
    coordinates, follower, unit = (
        Coordinates(scales, free),
        Follower(data, progress),
        data.move or 1.0,
    )
    if len(data.rows) <= len(coordinates.free):
        raise InputError("there must be more observations after the start than parameters to fit")
    objective = Objective(
        follower, coordinates, lambda model: (model - follower.x[data.rows]) / unit, len(data.rows)
    )
    if coordinates.learned:
        strength = gap * data.problem.radius / (data.window * data.problem.diffusivity)
        result = objective.learn(coordinates.starts()[0], 0.3 * strength)
    else:
        starts = {start.tobytes(): start for start in coordinates.starts()}.values()
        result = objective.minimise(min(starts, key=objective.cost), 1e-5)
    if not result.success:
        raise SolverError(f"the fit did not converge in {MAX_ITERATIONS} steps; try another start")

    scatter = float(np.sqrt(np.mean(result.fun[: len(data.rows)] ** 2)))
    bounds = objective.force_bounds(result.x)
    inverse, weak, _ = inverse_of(result.jac, len(data.rows), scatter, bounds)
    hessian_inverse, notes = inverse @ inverse.T, list(data.notes)
    scores = _summed(data.owners, result.jac, result.fun)
    meat = _correlated(data, scores) + scatter**2 * objective.prior.T @ objective.prior
    covariance, point, noise = hessian_inverse @ meat @ hessian_inverse, result.x, _noise(data)
    # A particle that differs from the others errs in one way all the time.
    by_track = _summed(data.tracks[data.rows], result.jac, result.fun) @ hessian_inverse
    covariance = _at_least(covariance, by_track.T @ by_track)
    # With few windows their scatter says little, so take no less than independent errors give.
    covariance = _at_least(covariance, max(scatter, 1e-4) ** 2 * hessian_inverse)
    if 2 * (noise / unit) ** 2 > _FAINT_NOISE * max(scatter, 1e-3) ** 2:
        pull, spread = _probe(data, follower, objective, point, noise, scores.sum(axis=0))
        correction = _correction(result, pull, inverse, weak, coordinates)
        point = point + correction
        covariance = _at_least(covariance, hessian_inverse @ spread @ hessian_inverse)
        covariance += np.outer(_DOUBT * correction, _DOUBT * correction)
        notes.append(
            f"The positions have noise of about {noise:.2g}; the values are corrected for it."
        )
    covariance += 1e-6 * inverse[:, weak] @ inverse[:, weak].T  # even perfect data leave these open

    model = objective.solve(point)[0]
    predictions = (
        data.table.iloc[data.rows]
        .assign(model=model, start=data.t[data.origins])
        .reset_index(drop=True)
    )
    at_end = data.t[data.rows] == np.array([w.t[-1] for w in data.windows])[data.owners]
    error = (
        float(np.sqrt(np.mean((model - data.x[data.rows])[at_end] ** 2)))
        if at_end.any()
        else np.nan
    )
    notes.append(
        f"After a window of {data.window:.4g}, the error is {error:.3g} (root mean square)."
    )
    first = data.windows[0]
    evidence = Evidence(
        predictions=predictions,
        loss=float(np.mean((model - data.x[data.rows]) ** 2)),
        compared=len(data.rows),
        freedom=max(len(data.windows) // 2, 8),
        solves=follower.solves,
        notes=notes,
        problem=data.problem_for(first, coordinates.changes(point) | {"t_end": data.problem.t_end}),
    )
    return summarise(evidence, coordinates, point, covariance)


def _correction(
    result: OptimizeResult, pull: Array, inverse: Array, weak: np.ndarray, coordinates: Coordinates
) -> Array:
    """The Newton step that undoes the noise's `pull`, within the bounds.

    Clipping would not do: a flat stretch of a learned force would keep the rises of its slopes,
    and lose their falls.
    """
    margin = 1e-9 * (coordinates.upper - coordinates.lower)
    room = coordinates.lower + margin - result.x, coordinates.upper - margin - result.x
    step = inverse[:, ~weak] @ inverse[:, ~weak].T @ pull
    if weak.any() or np.array_equal(step, step.clip(*room)):
        return np.asarray(step.clip(*room))
    target = inverse.T @ (pull - result.jac.T @ result.fun)
    return np.asarray(lsq_linear(np.linalg.inv(inverse), target, room, method="bvls").x)


def _summed(groups: Indices, jacobian: Array, residuals: Array) -> Array:
    """The part of the loss's gradient that each group of residuals gives."""
    count = len(groups)
    parts = (jacobian[:count] * residuals[:count, None]).T
    return np.column_stack([np.bincount(groups, part) for part in parts])


def _correlated(data: TrackData, scores: Array) -> Array:
    """The variance of the scores' sum, by Newey and West's weights within each table."""
    total, tables = np.zeros((scores.shape[1],) * 2), np.array([w.table for w in data.windows])
    for table in np.unique(tables):
        own = scores[tables == table]
        lags = min(int(np.sqrt(len(own))), len(own) - 1)
        total += own.T @ own
        for lag in range(1, lags + 1):
            shared = (1 - lag / (lags + 1)) * own[lag:].T @ own[:-lag]
            total += shared + shared.T
    return total


def _at_least(covariance: Array, floor: Array) -> Array:
    """A covariance that is at least each of two in every direction."""
    scale = np.sqrt(np.abs(np.diag(covariance + floor))) + 1e-150
    sizes, axes = np.linalg.eigh((covariance + floor) / np.outer(scale, scale))
    root = scale[:, None] * axes * np.sqrt(np.maximum(sizes, 1e-13))
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    axes = root @ axes
    return np.asarray((axes * np.maximum(shares, 1 - shares).clip(max=1)) @ axes.T)


def _noise(data: TrackData) -> float:
    """The scatter of positions that is independent from time to time, by third differences."""
    order = np.lexsort((data.t, data.tracks))
    tracks, rough = data.tracks[order], np.diff(data.x[order], 3)
    steps = np.diff(data.t[order])
    even = np.isclose(steps[:-2], steps[1:-1], rtol=0.05) & np.isclose(
        steps[2:], steps[1:-1], rtol=0.05
    )
    rough = rough[(tracks[3:] == tracks[:-3]) & even]
    return (
        float(median_abs_deviation(rough, scale="normal") / np.sqrt(20)) if len(rough) > 5 else 0.0
    )


def _probe(
    data: TrackData,
    follower: Follower,
    objective: Objective,
    point: Array,
    noise: float,
    gradient: Array,
) -> tuple[Array, Array]:
    """How noise pulls at the gradient on average, and how it scatters it.

    A noisy start relaxes as a real unevenness would, which biases the fit. As much noise again
    biases it as much again, and so shows the bias (simulation extrapolation). Each draw is used
    with both signs, which parts the mean from the scatter.
    """
    rng, pairs = np.random.default_rng(0), int(np.clip(_PROBED_WINDOWS // len(data.windows), 1, 8))
    pull, spread = np.zeros(len(point)), np.zeros((len(point),) * 2)
    try:
        for _ in range(pairs):
            draw, found = noise * rng.standard_normal(len(data.x)), []
            for sign in (1, -1):
                follower.x = data.x + sign * draw
                objective.forget()
                jacobian = objective.jacobian(point, np.eye(len(point)))
                found.append(_summed(data.owners, jacobian, objective.residuals(point)))
            pull += (found[0] + found[1]).sum(axis=0) / 2 - gradient
            spread += (found[0] - found[1]).T @ (found[0] - found[1]) / 4
    finally:
        follower.x = data.x
        objective.forget()
    return pull / pairs, spread / pairs
