"""Division and death in a step of the continuum, and their tangent."""

import math
from typing import Any

from chain_model.arrays import Array
from chain_model.engine import SOLVED, Law, System, kernel
from chain_model.engine.rates import (
    CROWDING,
    NET,
    births_and_deaths,
    book,
    check_rates,
    evaluate_rates,
    set_place,
)
from macro.state import BASE, MISSED, SLOPE, Tissue

_VACUUM = 1e-6  # of the largest density: a formula is not asked about less


@kernel
def rates_at(
    tissue: Tissue,
    law: Law,
    system: System,
    u: Array,
    start: float,
    dx: float,
    t: float,
    slopes: bool,
) -> None:
    """The rates at the densities `u`, which may be the system's `shift`."""
    rates, w, least = tissue.rates, system.shift[:-1], 0.0
    for i in range(len(w) if rates.formulas else 0):
        least = max(least, _VACUUM * u[i])
        set_place(rates, i, start + (i + 0.5) * dx)
    for i in range(len(w)):
        w[i] = -max(u[i], least) * tissue.size[i]
    evaluate_rates(rates, law, w, system.strength, tissue.size, t, slopes)
    for i in range(len(w) if rates.formulas else 0):  # `measure_miss` objects where there is mass
        if not abs(rates.values[NET, i]) < math.inf:
            rates.values[NET, i] = 0.0


@kernel
def linearise(tissue: Tissue, about: Array, control: Any) -> None:
    """The gain as BASE + SLOPE · u. Too large a slope would turn the step's matrix over."""
    values, gains, h = tissue.rates.values, tissue.gains, control.effective
    for i in range(len(about)):
        gains[SLOPE, i] = min(h * (values[NET, i] - values[CROWDING, i]), 0.5)
        gains[BASE, i] = (h * values[NET, i] - gains[SLOPE, i]) * max(about[i], 0.0)


@kernel
def measure_miss(tissue: Tissue, system: System, control: Any) -> tuple[int, float]:
    """By how much the tangent missed the gain at the solution, as a share of the mass."""
    gains, mass, missed, densest = tissue.gains, 0.0, 0.0, 0.0
    for i in range(len(system.w)):
        u = -system.w[i]
        source = control.effective * tissue.rates.values[NET, i] * max(u, 0.0)
        gains[MISSED, i] = gains[BASE, i] + gains[SLOPE, i] * u - source
        mass, missed, densest = mass + u, missed + abs(gains[MISSED, i]), max(densest, u)
    for i in range(len(system.w) if tissue.rates.formulas else 0):
        outcome = check_rates(tissue.rates, i, control)
        if outcome != SOLVED and -system.w[i] > _VACUUM * densest:
            return outcome, 0.0
    return SOLVED, missed / abs(mass)


@kernel
def book_step(tissue: Tissue, u: Array, dx: float, gained: float, control: Any) -> None:
    born = died = 0.0
    for i in range(len(u)):
        births, deaths = births_and_deaths(tissue.rates, i)
        if births + deaths < math.inf:
            born, died = born + births * u[i] * dx, died + deaths * u[i] * dx
    book(tissue.rates.ledger, born, died, gained, control)
