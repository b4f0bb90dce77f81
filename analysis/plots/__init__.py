"""Plots. Each draws on `ax`, or on a new figure without it, and returns the axes."""

from analysis.plots.runs import (
    comparison,
    densities,
    drift,
    fronts,
    moments,
    omega_history,
    omega_profiles,
    trajectories,
)
from analysis.plots.tables import convergence, ensemble, fit, sweep

__all__ = [
    "comparison",
    "convergence",
    "densities",
    "drift",
    "ensemble",
    "fit",
    "fronts",
    "moments",
    "omega_history",
    "omega_profiles",
    "sweep",
    "trajectories",
]
