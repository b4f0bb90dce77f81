"""A problem's inner states, changing traits and cell cycles, as the engine takes them."""

import functools

import numpy as np

from chain_model import limits
from chain_model.arrays import IndexTable, Table, aligned_table
from chain_model.engine import Ledger, programs
from chain_model.engine.chain.events.cycles import FIRST_AT_BIRTH, PATTERN, Cycles
from chain_model.engine.states import formulas
from chain_model.engine.states.blocks import make_blocks
from chain_model.engine.states.formulas import Formulas
from chain_model.engine.states.state import States
from chain_model.errors import InputError
from chain_model.problem import CONDITIONS, TRAITS, Problem
from chain_model.problem.cycles import margin, pattern
from chain_model.problem.formula import NEIGHBOURS, Node, names_in, renamed, with_kept_draws
from chain_model.problem.poles import old_name, passing_of_poles
from chain_model.problem.postfix import compile_trees

# The inputs before the states, in the order of their rows. No user's name has a space.
_SURROUNDINGS = ("x", "own x", "kind", "p", "rho", "rho ahead")
_AS_A_DRIFT_MEANS_THEM = {"x": "own x", "rho": "rho ahead"}


def engine_states(problem: Problem, n: int, traits: Table, pasts: Table) -> States:
    """For n cells, in tables that may have room for more."""
    resolved = problem.resolved
    kinetics = resolved.kinetics
    count = len(kinetics.names)
    columns = traits.shape[1]
    unknowns = 1 + count
    trees = _trees(problem)
    all_formulas = engine_formulas(problem, columns)
    driven = [tree for number, tree in trees.items() if number < formulas.POLES]

    def table(rows: int) -> Table:
        return np.zeros((rows, columns))

    return States(
        acts=True,
        count=count,
        n=n,
        ring=resolved.ends.ring,
        formulas=all_formulas,
        moves_cells=any(not names_in(tree).isdisjoint(kinetics.names) for tree in driven),
        swells=problem.turnover == "smooth",
        is_solute=np.array([name in kinetics.diffusion for name in kinetics.names], np.int64),
        diffusion=np.array([kinetics.diffusion.get(name, 0.0) for name in kinetics.names]),
        noise=np.array([kinetics.noise.get(name, 0.0) for name in kinetics.names]),
        scale=np.ones(count),
        first_scale=np.zeros(count),
        traits=traits,
        pasts=pasts,
        old_gap=np.zeros(columns),
        gap=np.zeros(columns),
        iterate=all_formulas.program.inputs[formulas.FIRST_STATE :][:count],
        kick=table(count),
        base=table(count),
        content=table(count),
        flux=np.zeros(columns),
        factor=np.zeros(columns),
        blocks=make_blocks(unknowns, columns, resolved.ends.ring),
        correction=table(unknowns),
        pressure_response=np.zeros((unknowns, columns + 1)),
        density_response=np.zeros((unknowns, columns + 1)),
        added_error=table(unknowns),
        earlier_error=table(unknowns),
    )


def _check_size(unknowns: int, columns: int) -> None:
    if 4 * unknowns**2 * columns > limits.MAX_RECORDED:
        most = limits.MAX_RECORDED // (4 * unknowns**2)
        raise InputError(
            f"with {unknowns - 1} states there is room for {most:,} cells; use fewer", "states"
        )


def _trees(problem: Problem) -> dict[int, Node]:
    """By their numbers. A step needs the drift and the rates only for their slopes."""
    resolved = problem.resolved
    names = resolved.kinetics.names
    trees = {TRAITS.index(name): tree for name, tree in resolved.traits.changing.items()}
    drift = resolved.drift.function
    if names and drift.tree is not None and resolved.drift.acts:
        trees[formulas.DRIFT] = renamed(drift.tree, _AS_A_DRIFT_MEANS_THEM)
    for number, name in ((formulas.DIVISION, "division"), (formulas.DEATH, "death")):
        rate = resolved.rules.get(name)
        if rate and rate.tree is not None and not rate.uses.isdisjoint(names):
            trees[number] = rate.tree
    ahead = {} if "rho_ahead" in names else {"rho_ahead": "rho ahead"}
    for name, rate in resolved.kinetics.rates.items():
        assert rate.tree is not None  # callables are refused
        trees[formulas.FIRST_KINETICS + names.index(name)] = renamed(rate.tree, ahead)
    rates = tuple(tree for number, tree in trees.items() if number >= formulas.FIRST_KINETICS)
    if passing := passing_of_poles(rates, names, tuple(resolved.kinetics.noise)):
        trees[formulas.POLES] = passing
    for which, tree in _trees_of_cycles(problem)[0].items():
        trees[_first_of_cycles(problem) + which] = renamed(tree, ahead)
    return trees


def _first_of_cycles(problem: Problem) -> int:
    return formulas.FIRST_KINETICS + len(problem.resolved.kinetics.names)


def _trees_of_cycles(problem: Problem) -> tuple[dict[int, Node], dict[str, str]]:
    """By their numbers among these; and the random numbers that they draw."""
    rules = problem.resolved.cycles
    conditions = {name: f.tree for name, f in rules.conditions.items() if f.tree is not None}
    trees = {CONDITIONS.index(name): margin(tree) for name, tree in conditions.items()}
    if bits := pattern(conditions.values()):
        trees[PATTERN] = bits
    side = {} if "side" in problem.resolved.kinetics.names else {"side": "own side"}
    draws: dict[str, str] = {}
    for number, function in enumerate(rules.at_birth.values(), FIRST_AT_BIRTH):
        assert function.tree is not None  # callables are refused
        trees[number] = renamed(with_kept_draws(function.tree, "birth draw", draws), side)
    return trees, draws


def engine_cycles(problem: Problem, states: States, ledger: Ledger) -> Cycles:
    rules = problem.resolved.cycles
    draws = _trees_of_cycles(problem)[1]
    names = problem.resolved.kinetics.names
    return Cycles(
        acts=bool(rules.conditions),
        sets_states=bool(rules.at_birth),
        first_formula=_first_of_cycles(problem),
        ledger=ledger,
        margins=np.full((FIRST_AT_BIRTH, len(states.gap)), -1.0),
        last_margins=np.full((PATTERN, len(states.gap)), np.nan),
        state_to_set=np.array([*map(names.index, rules.at_birth)], np.int64),
        side_row=len(states.formulas.program.inputs) - len(draws) - 1,
        is_normal=np.array([draw == "normal" for draw in draws.values()], np.int64),
    )


def engine_formulas(problem: Problem, columns: int) -> Formulas:
    kinetics = problem.resolved.kinetics
    _check_size(1 + len(kinetics.names), columns)
    trees = _trees(problem)
    own = [*_SURROUNDINGS, *kinetics.names, *problem.resolved.traits.origins]
    inputs = [*own, *(f"{way}({name})" for way, name in kinetics.neighbours)]
    first_old = len(inputs)
    if formulas.POLES in trees:
        inputs += map(old_name, kinetics.names)
    inputs += ["own side", *_trees_of_cycles(problem)[1]]
    neighbours = [
        (len(own) + k, kinetics.names.index(name), NEIGHBOURS.index(way))
        for k, (way, name) in enumerate(kinetics.neighbours)
    ]
    count = _first_of_cycles(problem) + FIRST_AT_BIRTH + len(problem.resolved.cycles.at_birth)
    ordered = tuple(map(trees.get, range(count)))
    code, numbers, depth, first_line = compile_trees(ordered, tuple(inputs))
    steady = ("x", "own x", "kind", "t", *problem.resolved.traits.origins)
    slope_row = _slope_rows(ordered, tuple(inputs), steady, _first_of_cycles(problem))
    return Formulas(
        program=programs.assemble(code, numbers, depth, aligned_table(len(inputs), columns)),
        first_line=np.array(first_line, np.int64),
        neighbours=np.array(neighbours, np.int64).reshape(-1, 3),
        slope_row=slope_row,
        values=aligned_table(count, columns),
        slopes=np.zeros((slope_row.max() + 1, columns)),
        usual_size=np.zeros(len(inputs)),
        unnudged=np.zeros(columns),
        first_old=first_old,
    )


@functools.lru_cache(maxsize=16)
def _slope_rows(
    trees: tuple[Node | None, ...], inputs: tuple[str, ...], steady: tuple[str, ...], needed: int
) -> IndexTable:
    """The first `needed` formulas have a slope by each input that is not `steady`.

    Growth has its own by p and rho.
    """
    rows = np.full((len(trees), len(inputs)), formulas.NO_SLOPE, np.int64)
    for number, tree in enumerate(trees[:needed]):
        varied = set() if tree is None or number == formulas.POLES else names_in(tree) - set(steady)
        if number in (formulas.DIVISION, formulas.DEATH):
            varied -= {"p", "rho"}
        for name in sorted(varied):
            rows[number, inputs.index(name)] = rows.max() + 1
    return rows
