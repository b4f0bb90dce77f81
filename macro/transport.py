"""Upwind transport with limited slopes, as coefficients of an implicit step."""

import numpy as np

from chain_model.arrays import Array


def face_ratios(u: Array, ring: bool) -> tuple[Array, Array]:
    """The density at each cell's left and right face, over the cell's mean: from 0 to 2.

    Faces are reconstructed with Koren's limiter, which is third order where u is smooth. With
    these ratios held fixed, the flux is a positive multiple of the upwind cell's density, so a
    step of any size is tridiagonal and keeps u positive.
    """
    jumps = np.diff(u, prepend=u[-1 if ring else 0], append=u[0 if ring else -1])
    behind, ahead = np.abs(jumps[:-1]), np.abs(jumps[1:])
    direction = (np.sign(jumps[:-1]) + np.sign(jumps[1:])) / (2 * np.maximum(u, 1e-200))
    direction[np.sign(jumps[:-1]) != np.sign(jumps[1:])] = 0.0
    cap = np.minimum(behind, ahead)
    left = 1 - direction * np.minimum(cap, (ahead + 2 * behind) / 6)
    right = 1 + direction * np.minimum(cap, (behind + 2 * ahead) / 6)
    return np.clip(left, 0.0, 2.0), np.clip(right, 0.0, 2.0)


def outflow_speeds(u: Array, velocity: Array, ring: bool) -> tuple[Array, Array]:
    """The flux through each cell's left and right face, per unit of the cell's own density."""
    left, right = face_ratios(u, ring)
    return left * np.minimum(velocity[:-1], 0.0), right * np.maximum(velocity[1:], 0.0)
