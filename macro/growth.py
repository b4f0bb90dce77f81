"""Logistic growth of the density, and its tangent for an implicit step."""

from typing import Any

from chain_model.engine import kernel
from macro.state import Medium


@kernel
def source_and_slope(medium: Medium, u: float) -> tuple[float, float]:
    """The growth of u, and its derivative."""
    crowding = medium.threshold * max(u, 0.0)
    return (
        medium.growth * max(u, 0.0) * (medium.capacity - crowding),
        medium.growth * (medium.capacity - 2 * crowding),
    )


@kernel
def linear_growth(medium: Medium, about: float, h: float) -> tuple[float, float]:
    """The gain over a time h as a + b u. Too large a b would turn the step's matrix over."""
    source, slope = source_and_slope(medium, about)
    b = min(h * slope, 0.5)
    return h * source - b * max(about, 0.0), b


@kernel
def missed_growth(medium: Medium, about: float, u: float, control: Any) -> float:
    a, b = linear_growth(medium, about, control.effective)
    return a + b * u - control.effective * source_and_slope(medium, u)[0]
