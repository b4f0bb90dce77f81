"""What is recorded of the continuum in one frame."""

from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.problem import TRAITS, traits
from chain_model.simulation import balance, summaries
from macro.cutting import unrolled
from macro.field import census_rows
from macro.simulation import FieldSimulation
from macro.state import PRESSED

Tables = dict[str, dict[str, Any]]  # for each table, the columns of one frame


def record(simulation: FieldSimulation) -> Tables:
    """The columns of `density`, less t and x, and for an extended problem those of other tables."""
    problem, t, rho = simulation.problem, simulation.scheduler.t, simulation.rho
    tables: Tables = {"density": {"rho": rho}}
    if simulation.plain:
        return tables
    books, forces = simulation.accounts.books(problem.threshold), simulation.edges[:, PRESSED]
    pressed = np.where(
        [end == "wall" for end in problem.resolved.ends], np.maximum(forces, 0), forces
    )
    if problem.method == "paper":
        pressed = simulation.pressure(rho[[0, -1]] / problem.threshold)
    row = balance.balance_row(problem, t, rho.sum() * simulation.grid.dx, books, tuple(pressed))
    tables["field_balance"] = {name: [value] for name, value in row.items()}
    if problem.resolved.extras:
        tables["density"] |= {"p": _pressure(simulation, rho)}
        columns = zip(*_census(simulation), strict=True)
        tables["field_census"] = dict(zip(summaries.CENSUS, map(np.array, columns), strict=True))
    if simulation.traits.size:
        rows = simulation.traits_on(simulation.grid, rho / problem.threshold, simulation.borders)
        for name in problem.resolved.traits.sources:
            tables["density"][name] = rows[TRAITS.index(name)].astype(
                int if name == "kind" else float
            )
    return tables


def _pressure(simulation: FieldSimulation, rho: Array) -> Array:
    own, grid = simulation.own_density()[0], simulation.grid
    wanted, known = (each.places[:-1] + each.dx / 2 for each in (grid, own))
    return np.interp(wanted, known, simulation.pressures) * (rho > 0)


def _census(simulation: FieldSimulation) -> list[tuple[Any, ...]]:
    own, rho = simulation.own_density()
    kinds, marks, total = np.zeros(1), np.zeros(2), rho.sum() * own.dx
    if simulation.traits.size:
        kinds = simulation.traits[traits.KIND]
        first = np.flatnonzero(np.append(True, np.diff(kinds)))  # of each run of one kind
        marks = simulation.problem.threshold * simulation.borders[np.append(first, -1)]
        kinds = kinds[first]
    known = np.unique(kinds)
    kinds, marks = unrolled(kinds, marks, simulation.problem.resolved.ends.ring)
    marks[0], marks[-1] = 0.0, total
    return census_rows(simulation.scheduler.t, own.edges, rho, kinds, marks.clip(0, total), known)
