"""The continuum limit of the chain, by finite volumes."""

from macro.field import Field
from macro.fronts import fronts
from macro.solver import solve

__all__ = ["Field", "fronts", "solve"]
