"""Parameters from measured densities or tracks."""

from analysis.fitting.estimate import compare_forces, fit, fit_groups
from analysis.fitting.result import Fit

__all__ = ["Fit", "compare_forces", "fit", "fit_groups"]
