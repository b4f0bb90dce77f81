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
from analysis.plots.tissues import census, pressure, traits
from analysis.plots.tracks import force, speed_density

__all__ = [
    "census",
    "comparison",
    "convergence",
    "densities",
    "drift",
    "ensemble",
    "fit",
    "force",
    "fronts",
    "moments",
    "omega_history",
    "omega_profiles",
    "pressure",
    "speed_density",
    "sweep",
    "traits",
    "trajectories",
]
