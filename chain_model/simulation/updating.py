"""Other parameters for a run that is under way."""

from dataclasses import replace
from typing import Any

import numpy as np

from chain_model.engine import OMEGA, PLACE, REST, SIZE, ends
from chain_model.errors import InputError
from chain_model.problem import READING, TRAITS, Problem, declared, read_tables, traits
from chain_model.problem.keywords import plain
from chain_model.simulation.results import Change
from chain_model.simulation.simulation import Simulation
from chain_model.simulation.state import Chain, check_links

_STARTING = ("n", "density", "positions", "x_min", "x_max", "radius", "threshold", "rng")


def differences(old: Problem, new: Problem) -> dict[str, Any]:
    """The changes that turn one problem into another. A new problem need not repeat the seed."""
    before, after = old.resolved.given, {"rng": old.rng} | new.resolved.given
    changed = [k for k in before | after if plain(before.get(k)) != plain(after.get(k))]
    return {
        k: after.get(k)
        for k in changed
        if plain(getattr(old, k)) != plain(getattr(new, k)) and (k != "rng" or new.rng is not None)
    }


def update(simulation: Simulation, changes: dict[str, Any], seed: int) -> None:
    """Go on with these changes, or raise and change nothing. `seed` serves if chance comes in."""
    old, t = simulation.problem, simulation.scheduler.t
    for name in changes.keys() & _STARTING:
        raise InputError(
            f"{name} only says how a run starts, and cannot change in it; move, add or remove "
            "particles, or make a new model",
            name,
        )
    own = read_tables(
        {k: v for k, v in changes.items() if k in (*TRAITS, *READING) and v is not None}
    )
    arrays = {name: value for name, value in own.items() if isinstance(value, np.ndarray)}
    count = old.n + 1 - old.resolved.ends.ring  # a problem's own arrays are for its first particles
    kept = own | {name: None for name, values in arrays.items() if len(values) != count}
    new = old.replace(**changes | kept)
    if new.resolved.random and new.rng is None:
        new = new.replace(rng=seed)
    if new.resolved.ends.ring != old.resolved.ends.ring:
        raise InputError("a run cannot change between a line and a ring", "left")
    if new.t_end < t:
        raise InputError(f"t_end is {new.t_end:g}, but the run is at t = {t:g} already", "t_end")
    chain = replace(simulation.chain, ends=new.resolved.ends)
    if len(chain.ids):
        chain = _with_new_traits(simulation, chain, new, arrays, changes)
        check_links(new, chain.links[OMEGA])
        check_walls(simulation, chain)
        if chain.traits is not None:
            check_traits_allowed(new)
        if new.noise and np.ptp(chain.links[REST]):
            raise InputError("noise needs links of one mass, but these have grown", "noise")
    redrawn = (new.resolved.turns_over, new.turnover) != (chain.grows, old.turnover)
    simulation.adopt(new, chain)
    if redrawn:
        links = np.zeros((SIZE + 1 if new.resolved.turns_over else REST + 1, chain.links.shape[1]))
        links[: REST + 1] = chain.links[: REST + 1]
        if new.resolved.turns_over:
            links[SIZE] = simulation.colony.draw_thresholds(links.shape[1])
        simulation.take(replace(chain, links=links))
    for name, value in changes.items():
        particles = max(len(chain.ids) - chain.ends.ring, 0) * (name in TRAITS)
        simulation.changes.append(Change(t, name, particles, arrays.get(name, value)))


def _with_new_traits(
    simulation: Simulation,
    chain: Chain,
    new: Problem,
    arrays: dict[str, Any],
    changes: dict[str, Any],
) -> Chain:
    """Traits that are given, or whose formulas use what has changed, are taken at present x."""
    before, after = declared(simulation.problem.resolved.given), declared(new.resolved.given)
    changed = [*changes, *(name for name in after if before.get(name) != after[name])]
    names = [name for name in TRAITS if name in changed] + new.resolved.traits.following(changed)
    if not names:
        return chain
    distinct = chain.all_traits[:, : len(chain.ids) - chain.ends.ring]
    known = {name: row for name, row in zip(TRAITS, distinct, strict=True) if name not in names}
    ring = (new.x_min, new.x_max) if chain.ends.ring else None
    x, rng = chain.origin + chain.nodes[PLACE], simulation.colony.rng
    rows = new.resolved.traits.of_particles(x, ring, known | arrays, rng=rng)
    plain_still = chain.traits is None and (rows == traits.DEFAULTS).all()
    return chain if plain_still else chain.with_traits(rows)


def check_traits_allowed(problem: Problem) -> None:
    if problem.method == "paper":
        raise InputError("the paper's scheme has no traits; use method 'adaptive'", "method")
    if problem.noise:
        raise InputError("noise does not go with traits", "noise")


def check_walls(simulation: Simulation, chain: Chain) -> None:
    places = simulation.accounts.ends[:, ends.NOW]
    for side, outwards in enumerate((-1, 1)):
        past = outwards * (chain.nodes[PLACE, -side] - places[side])
        if chain.ends[side] == "wall" and past > simulation.problem.tol * simulation.length:
            raise InputError(
                f"particle {chain.ids[-side]} is beyond the wall at x = "
                f"{chain.origin + places[side]:.6g}; move it back"
            )
