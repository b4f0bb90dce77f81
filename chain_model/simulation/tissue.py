"""A problem's rates, ends and traits, as the engine takes them."""

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import CAUSES, NO_PROGRAM, NO_ROWS, NONE, End, Rates, bdf, ends
from chain_model.problem import VARIABLES, Function, Problem
from chain_model.simulation.balance import Accounts

_ZERO = Function(0, VARIABLES["division"])


def engine_rates(problem: Problem, accounts: Accounts, size: int, mixed: bool = False) -> Rates:
    """`mixed` makes room for a second kind in each of the `size` entries."""
    rules, drift, acts = problem.resolved.rules, problem.resolved.drift, problem.resolved.turns_over
    formulas, work = "division" in rules or "death" in rules, np.zeros((12, size * acts))
    division, death = (
        rules.get(name, _ZERO).program([], work[:3]) for name in ("division", "death")
    )
    return Rates(
        acts, formulas, acts and problem.turnover == "random",
        problem.growth, problem.capacity, problem.threshold, accounts.origin,
        drift.start, drift.period, division, death, work[3:6] if mixed else NO_ROWS, work[6:],
        accounts.ledger,
    )  # fmt: skip


def engine_ends(problem: Problem, accounts: Accounts) -> tuple[End, End]:
    rules = problem.resolved.rules

    def end(side: str, state: Array) -> End:
        names = f"{side}_load", f"{side}_speed"
        load, speed = (rules[name].program([]) if name in rules else NO_PROGRAM for name in names)
        return End(ends.END_KINDS.index(getattr(problem, side)), load, speed, state)

    return end("left", accounts.ends[0]), end("right", accounts.ends[1])


def causes(problem: Problem, speeds_differ: bool, equally_stiff: bool) -> dict[int, str]:
    """The engine's words for a failure, with the parameters that are likely to blame."""
    rules, words = problem.resolved.rules, dict(CAUSES)
    moving = [name for name in rules if name.endswith("speed")]
    pressing = moving + [name for name in rules if name.endswith("load")]
    if speeds_differ:
        reason = "their own speeds differ by more than the force can bear"
        words[bdf.CROSSING] = f"particles would pass each other: {reason}"
        words[bdf.CRUSHED] += "; so may the particles' own speeds"
        words[bdf.OUT_OF_RANGE] = f"the density would blow up, as particles would pass: {reason}"
    elif not equally_stiff:
        reason = "stiff cells press on soft ones with more than these can bear, as their force is "
        reason += "bounded; 'porous' is a force that is not"
        words[bdf.CROSSING] = f"particles would cross: {reason}"
        words[bdf.OUT_OF_RANGE] = f"the density would blow up: {reason}"
    elif problem.resolved.turns_over and problem.resolved.law.bounded:
        words[bdf.CROSSING] += ", or cannot bear the pressure that growth builds up"
    if pressing:
        reason = f"{' and '.join(pressing)} would squeeze the chain more than the force can bear"
        if moving and {"fixed", "wall"} >= set(problem.resolved.ends):
            reason = f"the ends close on each other, and {reason}"
        words |= dict.fromkeys((bdf.CRUSHED, bdf.BLOW_UP), reason)
        words |= dict.fromkeys(() if speeds_differ else (bdf.CROSSING, bdf.OUT_OF_RANGE), reason)
    return words


def or_none(values: Array, default: float) -> Array:
    """A copy that the engine may write to, or no array if all values are the default."""
    return values.copy() if (values != default).any() else NONE
