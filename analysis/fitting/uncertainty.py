"""The covariance of fitted coordinates, including the noise of the profile that starts the run."""

from typing import Any

import numpy as np

from analysis.fitting.forward import Forward, Route
from chain_model.arrays import Array

_PROBES = 20
_SOLVER_ERROR = 1e-6  # of the largest density: no data are known to fit better than this
_UNSEEN = 2e-3  # directions this much weaker than the strongest are lost in the differences' error


def covariance(
    forward: Forward,
    route: Route,
    parameters: dict[str, Any],
    model: Array,
    weights: Array,
    jacobian: Array,
    bounds: Array | None,
) -> Array:
    """(JᵀJ)⁻¹ Jᵀ (I + S Sᵀ) J (JᵀJ)⁻¹ σ², with S the response to the noise of the start.

    That noise is carried into every later time. Leaving it out makes intervals too narrow.
    `bounds` are those of `inverse_of`.
    """
    data = forward.data
    later = data.frame > 0
    residuals = ((model - data.rho) * weights)[later]
    jacobian = np.vstack(
        [jacobian[: len(later)][later], jacobian[len(later) :]]
    )  # and a prior's rows
    scatter = float(np.sqrt(np.mean(residuals**2)))
    scatter = max(scatter, _SOLVER_ERROR)

    first = data.frame == 0
    _, index, repeats = np.unique(data.x[first], return_index=True, return_counts=True)
    noise = scatter / (weights[first][index] * np.sqrt(repeats))
    # A start that is far smoother than the residuals was not measured with their noise.
    smoothness = _roughness(data.start.y / noise) / max(_roughness(residuals / scatter), 1e-300)
    responses = np.zeros((later.sum(), 0))
    if smoothness > 0.05:
        noise *= (1.0 if smoothness > 0.5 else smoothness) / 2
        # Each probe moves every twentieth point, with random signs, so the cost has a bound.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(noise))
        group = np.arange(len(noise)) % _PROBES
        starts = (
            data.profile(data.start.y + noise * signs * (group == k)) for k in np.unique(group)
        )
        moved = [forward.retrace(parameters | {"density": start}, route) for start in starts]
        responses = (2 * (np.array(moved) - model) * weights)[:, later].T / scatter

    inverse, weak, left = inverse_of(jacobian, len(residuals), scatter, bounds)
    absorbed = left[: len(residuals)].T @ responses
    freedom = len(residuals) - len(weak) + (responses**2).sum() - (absorbed**2).sum()
    variance = len(residuals) * scatter**2 / freedom
    # Along an unseen direction even perfect data leave the estimate open.
    inverse[:, weak] /= min(np.sqrt(variance) / 1e-3, 1.0)
    return variance * inverse @ (np.eye(len(weak)) + absorbed @ absorbed.T) @ inverse.T


def inverse_of(
    jacobian: Array, count: int, scatter: float, bounds: Array | None
) -> tuple[Array, np.ndarray, Array]:
    """V / Σ of the singular value decomposition, which directions are unseen, and U.

    There are `count` residuals of this `scatter`. The last coordinates may be a learned force's,
    which are known to lie within `bounds`. Its wiggles are always faint, but they are not unseen.
    """
    faintest, share = _SOLVER_ERROR * np.sqrt(count), _UNSEEN
    if bounds is not None:
        reins = np.maximum(scatter / bounds, 2 * faintest)[:, None]
        jacobian = np.vstack([jacobian, reins * np.eye(jacobian.shape[1])[-len(bounds) :]])
        share = 0.0
    left, strengths, right = np.linalg.svd(jacobian, full_matrices=False)
    weak = strengths <= max(share * strengths[0], faintest)
    return right.T / np.where(weak, 1e-6 * min(strengths[0], 1.0) + 1e-30, strengths), weak, left


def _roughness(values: Array) -> float:
    return float(np.median(np.abs(np.diff(values, 3)))) if len(values) > 6 else 1.0
