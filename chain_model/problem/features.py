"""What works together: one table of the features that a problem may use.

A row says how to tell that a problem uses the feature, what refuses it, which claims it voids, and
why. A row that says no more is refused by the paper's scheme, noise and strides, and voids every
claim. docs/problems.md shows the table, and a test compares the two.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from chain_model.engine import ENDS, End
from chain_model.errors import InputError
from chain_model.problem.formula import NEIGHBOURS, names_in
from chain_model.problem.parameters import LOADS, TRAITS

if TYPE_CHECKING:
    from chain_model.problem.problem import Problem

Test = Callable[["Problem"], bool]


class Refuser(Flag):
    """What may be unable to run a feature."""

    PAPER_SCHEME = auto()  # it is the paper's own, and has no term that the paper lacks
    NOISE = auto()  # particles reflect each other by changing names, so they must stay alike
    CONTINUUM = auto()  # it needs a law for the limit
    SMOOTH_TURNOVER = auto()  # its links are no whole cells, so they have no cycles
    ALONG_FLOW = auto()  # the continuum's transport; it then goes through the cells' faces
    STRIDES = auto()  # they know few terms, and no events; the run then takes ordinary steps


_PLAIN_SCHEMES = Refuser.PAPER_SCHEME | Refuser.NOISE


class Claim(Flag):
    """A theorem or a closed form. The order of particles and the mass balance always hold."""

    # Of a run of the chain:
    BOUNDS = auto()
    CENTRE_OF_MASS = auto()
    VARIANCE = auto()
    LENGTH = auto()
    TOTAL_VARIATION = auto()
    ENERGY = auto()
    # Of a solution of the continuum:
    MASS = auto()
    BOUNDARY_CONDITION = auto()
    L2_DISSIPATION = auto()
    WEAK_FORM = auto()
    # Of the final state:
    EQUILIBRIUM = auto()
    PLATEAUS = auto()


NOBODY = Refuser(0)
NO_CLAIM = Claim(0)
EVERY_CLAIM = ~NO_CLAIM
_ESTIMATES = Claim.BOUNDS | Claim.LENGTH | Claim.TOTAL_VARIATION  # from the min-max principle
_OF_THE_CHAIN = _ESTIMATES | Claim.CENTRE_OF_MASS | Claim.VARIANCE | Claim.ENERGY
_FINAL_STATES = Claim.EQUILIBRIUM | Claim.PLATEAUS
_GRADIENT_FLOW = Claim.ENERGY | Claim.EQUILIBRIUM


def _all_but(kept: Claim) -> Claim:
    """So that a later claim is void until it is known to hold."""
    return ~kept


@dataclass(frozen=True)
class Feature:
    name: str  # as a refusal names it
    is_used: Test
    reason: str  # why it voids those claims, or is refused
    refused_by: Refuser = _PLAIN_SCHEMES | Refuser.STRIDES
    voids: Claim = EVERY_CLAIM


# How to tell that a problem uses a feature.


def _has_end(end: End) -> Test:
    return lambda problem: end in problem.resolved.ends


def _has_trait(name: str) -> Test:
    return lambda problem: name in problem.resolved.traits.sources


def _has_rule(name: str) -> Test:
    return lambda problem: name in problem.resolved.rules


def _drift_uses(variable: str) -> Test:
    return lambda problem: variable in problem.resolved.drift.uses


def _has_free_end(problem: "Problem") -> bool:
    return any(end.is_free for end in problem.resolved.ends)


def _has_changing_load(problem: "Problem") -> bool:
    rules = problem.resolved.rules
    return any("t" in rules[name].uses for name in LOADS if name in rules)


def _has_trait_in_time(problem: "Problem") -> bool:
    return any("t" in names_in(tree) for tree in problem.resolved.traits.changing.values())


def _is_steep_at_contact(problem: "Problem") -> bool:
    """Towards contact, a Lipschitz force gets no steeper."""
    law = problem.resolved.law
    if not (law.bounded and law.repels_only):
        return False
    squeezes = np.array([1e-5, 1e-10])  # both far above rounding, and far enough apart to tell
    slope, nearer_slope = law(law.reach * (1 - squeezes)) / squeezes
    return not nearer_slope <= 2 * slope


def _is_drawn(problem: "Problem", trait: str) -> bool:
    return trait in problem.resolved.traits.drawn


def _motion_uses(problem: "Problem", variable: str) -> bool:
    """Whether a rate or the drift does."""
    resolved = problem.resolved
    formulas = [resolved.drift.function, *resolved.rules.values()]
    return any(variable in formula.uses for formula in formulas)


def _looks_at(way: str) -> Test:
    return lambda problem: any(way == used for used, _ in problem.resolved.kinetics.neighbours)


def _draws_by_place(problem: "Problem") -> bool:
    traits = problem.resolved.traits
    placed = {"x", "t"}
    kinds_differ = "kind" in traits.functions or "kind" in traits.arrays
    if kinds_differ and not _is_drawn(problem, "kind"):
        placed.add("kind")
    return any(traits.functions[name].uses & placed for name in traits.drawn)


def _draws_what_density_acts_on(problem: "Problem") -> bool:
    if not (_is_drawn(problem, "stiffness") or _is_drawn(problem, "size")):
        return False
    return _motion_uses(problem, "rho") or problem.growth > 0


def _presses_without_jumps(problem: "Problem") -> bool:
    resolved = problem.resolved
    return any(end.is_closed for end in resolved.ends) and not resolved.law.repels_only


def _grows_traits_on_a_ring(problem: "Problem") -> bool:
    resolved = problem.resolved
    return resolved.ends.ring and bool(resolved.traits.sources) and resolved.turns_over


# The table, and the rows that several features share.


def _end(name: str) -> Feature:
    """The row of an end of which nothing is known."""
    end = ENDS[name]
    return Feature(
        name,
        _has_end(end),
        f"it is not known to hold with {end.phrase}",
        refused_by=_PLAIN_SCHEMES | Refuser.ALONG_FLOW | Refuser.STRIDES,
    )


_STUDIED_ENDS = (
    replace(_end("free"), reason="nothing is there", refused_by=NOBODY, voids=NO_CLAIM),
    replace(
        _end("fixed"),
        reason="a fixed end pushes on the chain",
        refused_by=NOBODY,
        voids=Claim.CENTRE_OF_MASS | Claim.VARIANCE | Claim.PLATEAUS,
    ),
    replace(
        _end("periodic"),
        reason="a ring presses on itself, and has no free ends",
        refused_by=NOBODY,
        voids=Claim.VARIANCE | Claim.PLATEAUS,
    ),
    replace(
        _end("wall"),
        reason="a wall pushes on what touches it",
        refused_by=Refuser.PAPER_SCHEME,
        voids=_all_but(_GRADIENT_FLOW | Claim.MASS | Claim.BOUNDARY_CONDITION),
    ),
    replace(
        _end("open"),
        reason="an open end lets mass out",
        voids=_all_but(_GRADIENT_FLOW | Claim.BOUNDARY_CONDITION),
    ),
)


def _ends() -> list[Feature]:
    """A row for every kind of end, also for one that has not been studied."""
    studied = {feature.name: feature for feature in _STUDIED_ENDS}
    return [studied.get(name) or _end(name) for name in ENDS]


# This also stands for traits that are set during a run, which no problem tells of.
ANY_TRAIT = Feature(
    "traits",
    lambda problem: bool(problem.resolved.traits.sources),
    "particles differ",
    refused_by=_PLAIN_SCHEMES,
    voids=_all_but(_GRADIENT_FLOW | Claim.CENTRE_OF_MASS | Claim.MASS),
)


def _trait(name: str) -> Feature:
    return replace(
        ANY_TRAIT, name=name, is_used=_has_trait(name), reason=f"cells have their own {name}"
    )


def _rate(name: str, reason: str) -> Feature:
    return Feature(name, _has_rule(name), reason, voids=_all_but(Claim.BOUNDARY_CONDITION))


def _of_cycles(name: str, reason: str) -> Feature:
    return Feature(
        name,
        lambda problem: getattr(problem, name) is not None,
        reason,
        refused_by=_PLAIN_SCHEMES | Refuser.CONTINUUM | Refuser.SMOOTH_TURNOVER | Refuser.STRIDES,
    )


def _load(side: str) -> Feature:
    return Feature(
        f"{side}_load",
        _has_rule(f"{side}_load"),
        f"a load presses on the {side} end",
        refused_by=Refuser.PAPER_SCHEME,
        voids=_all_but(_GRADIENT_FLOW | Claim.MASS),
    )


def _moving_end(side: str) -> Feature:
    return Feature(
        f"{side}_speed",
        _has_rule(f"{side}_speed"),
        f"the {side} end moves",
        refused_by=Refuser.PAPER_SCHEME | Refuser.STRIDES,
        voids=_all_but(Claim.MASS),
    )


def _inflow(side: str) -> Feature:
    return Feature(
        f"{side}_inflow",
        _has_rule(f"{side}_inflow"),
        f"mass enters at the {side} end",
        refused_by=_PLAIN_SCHEMES | Refuser.ALONG_FLOW | Refuser.STRIDES,
    )


def _method(name: str) -> Feature:
    return Feature(
        f"method {name!r}",
        lambda problem: problem.method == name,
        "noise has steps of its own",
        refused_by=Refuser.NOISE | Refuser.STRIDES,
        voids=NO_CLAIM,
    )


def _case(name: str, is_used: Test, reason: str, voids: Claim) -> Feature:
    """What every solver runs, but some claims assume away."""
    return Feature(name, is_used, reason, refused_by=NOBODY, voids=voids)


def _without_limit(name: str, is_used: Test, reason: str) -> Feature:
    """What only the chain can run."""
    return Feature(name, is_used, reason, refused_by=Refuser.CONTINUUM, voids=NO_CLAIM)


def _through_faces(name: str, is_used: Test, reason: str) -> Feature:
    """What keeps the continuum's transport from going along the flow."""
    return Feature(name, is_used, reason, refused_by=Refuser.ALONG_FLOW, voids=NO_CLAIM)


FEATURES = (
    *_ends(),
    # The drift
    _case(
        "a drift",
        lambda problem: problem.resolved.drift.acts,
        "there is a drift",
        voids=_FINAL_STATES,
    ),
    _case("t in the drift", _drift_uses("t"), "the drift depends on time", voids=Claim.ENERGY),
    Feature(
        "kind in the drift",
        _drift_uses("kind"),
        "the drift depends on the kind",
        refused_by=_PLAIN_SCHEMES,
        voids=_all_but(Claim.CENTRE_OF_MASS | Claim.ENERGY | Claim.MASS),
    ),
    Feature(
        "rho in the drift",
        _drift_uses("rho"),
        "the drift depends on the density",
        voids=_all_but(Claim.MASS),
    ),
    # Traits
    replace(
        _trait("kind"),
        voids=Claim.BOUNDARY_CONDITION | Claim.L2_DISSIPATION | Claim.WEAK_FORM | Claim.PLATEAUS,
    ),
    _trait("stiffness"),
    _trait("size"),
    replace(_trait("drag"), voids=ANY_TRAIT.voids & ~Claim.BOUNDARY_CONDITION),
    replace(_trait("speed"), voids=ANY_TRAIT.voids | Claim.EQUILIBRIUM),
    # Inner states
    Feature(
        "states",
        lambda problem: bool(problem.resolved.kinetics.names),
        "cells have inner states",
        refused_by=_PLAIN_SCHEMES,
        voids=_all_but(Claim.MASS),
    ),
    Feature(
        "t in a trait",
        _has_trait_in_time,
        "a trait changes in time",
        refused_by=_PLAIN_SCHEMES,
        voids=_all_but(Claim.MASS),
    ),
    *(
        _without_limit(f"{way}(…) in the kinetics", _looks_at(way), "neighbours may differ widely")
        for way in NEIGHBOURS
    ),
    Feature(
        "state_noise",
        lambda problem: bool(problem.resolved.kinetics.noise),
        "each cell then has a state of its own",
        refused_by=Refuser.CONTINUUM | Refuser.STRIDES,
        voids=NO_CLAIM,
    ),
    _without_limit(
        "draws, with states or with t in a trait",
        lambda problem: problem.resolved.traits.draws and problem.resolved.cells_change,
        "a mean cell does not change as the cells do on average",
    ),
    # Turnover
    _of_cycles("divide_when", "each cell then has a cycle of its own"),
    _of_cycles("die_when", "each cell then has a life of its own"),
    _of_cycles("at_birth", "sisters then differ from their neighbours"),
    _rate("division", "cells divide"),
    _rate("death", "cells die"),
    Feature(
        "random turnover",
        lambda problem: problem.turnover == "random",
        "turnover is random",
        voids=_all_but(Claim.MASS | Claim.EQUILIBRIUM),
    ),
    Feature(
        "growth",
        lambda problem: problem.growth > 0,
        "links grow",
        refused_by=Refuser.NOISE | Refuser.STRIDES,
        voids=_OF_THE_CHAIN | Claim.MASS | _FINAL_STATES,
    ),
    Feature(
        "links of unequal mass",
        lambda problem: isinstance(problem.resolved.rest, np.ndarray),
        "links differ in mass",
        refused_by=Refuser.NOISE,
        voids=NO_CLAIM,
    ),
    # What acts on the ends
    _load("left"),
    _load("right"),
    _moving_end("left"),
    _moving_end("right"),
    _inflow("left"),
    _inflow("right"),
    Feature(
        "x or u in a load",
        lambda problem: any(map(problem.resolved.resists, LOADS)),
        "a load depends on the motion of its end",
        voids=_all_but(Claim.MASS),
    ),
    Feature("an empty start", lambda problem: not problem.n, "there is nothing at the start"),
    _case(
        "a load that changes in time",
        _has_changing_load,
        "a load changes in time",
        voids=Claim.ENERGY | _FINAL_STATES,
    ),
    _case(
        "no free end",
        lambda problem: not _has_free_end(problem),
        "there is no free end",
        voids=Claim.LENGTH | Claim.BOUNDARY_CONDITION,
    ),
    _case(
        "a drift with a fixed end",
        lambda problem: problem.resolved.drift.acts and any(problem.resolved.ends.pins),
        "a drift acts against a fixed end",
        voids=_ESTIMATES | Claim.L2_DISSIPATION,
    ),
    # The force
    _case(
        "an unbounded force",
        lambda problem: not problem.resolved.law.bounded,
        "the force is unbounded",
        voids=_ESTIMATES,
    ),
    _case(
        "a force that is not Lipschitz",
        _is_steep_at_contact,
        "the force is not Lipschitz",
        voids=_ESTIMATES,
    ),
    _case(
        "a force that does not just fall to zero",
        lambda problem: not problem.resolved.law.repels_only,
        "the force does not fall to zero at a finite distance and stay there",
        voids=_ESTIMATES | Claim.PLATEAUS,
    ),
    _case(
        "a force that rises somewhere",
        lambda problem: not problem.resolved.law.monotone,
        "the force rises with distance somewhere",
        voids=Claim.EQUILIBRIUM,
    ),
    _case(
        "a force that repels at any distance",
        lambda problem: not np.isfinite(problem.resolved.law.rest),
        "the force has no finite range, so there is no edge",
        voids=Claim.BOUNDARY_CONDITION,
    ),
    _case(
        "a force that pulls, with a free end",
        lambda problem: _has_free_end(problem) and problem.resolved.law.pulls,
        "the edges pull in",
        voids=Claim.L2_DISSIPATION,
    ),
    # Chance
    Feature(
        "noise",
        lambda problem: problem.noise > 0,
        "there is noise",
        refused_by=Refuser.PAPER_SCHEME | Refuser.STRIDES,
        voids=_all_but(Claim.MASS),
    ),
    _case(
        "draws without a seed",
        lambda problem: problem.resolved.traits.draws and problem.rng is None,
        "the traits are drawn without a seed",
        voids=_FINAL_STATES,
    ),
    _without_limit(
        "draws that depend on the place",
        _draws_by_place,
        "the mean law would differ from place to place",
    ),
    _without_limit(
        "a random speed",
        lambda problem: _is_drawn(problem, "speed"),
        "the fast queue up behind the slow",
    ),
    _without_limit(
        "a random kind in a rate or the drift",
        lambda problem: _is_drawn(problem, "kind") and _motion_uses(problem, "kind"),
        "the mixture of kinds would change",
    ),
    _without_limit(
        "a random stiffness or size, with growth or with rho in a rate or the drift",
        _draws_what_density_acts_on,
        "a link's own density is not the mean one",
    ),
    # Steps
    _method("implicit-euler"),
    _method("paper"),
    # The continuum's way of transport
    _through_faces(
        "no drift",
        lambda problem: not problem.resolved.drift.acts,
        "there is no drift to follow",
    ),
    _through_faces(
        "fixed steps",
        lambda problem: problem.method != "adaptive",
        "fixed steps cannot shorten where the mass is in balance",
    ),
    _through_faces(
        "walkers",
        lambda problem: problem.resolved.drift.differs_by_particle,
        "the walkers' flow is not known before the step is solved",
    ),
    _through_faces(
        "own speeds",
        _has_trait("speed"),
        "own speeds differ from parcel to parcel, so there is no one flow",
    ),
    _through_faces(
        "a closed end, with a force that leaves no jump",
        _presses_without_jumps,
        "a closed end is better served through the faces, and there is no jump to keep",
    ),
    _through_faces(
        "traits and turnover on a ring",
        _grows_traits_on_a_ring,
        "the labels of parcels leave out the growth of what is carried round a ring",
    ),
)


def refused(problem: "Problem", refuser: Refuser) -> list[Feature]:
    """Those of the problem's features that the `refuser` cannot run."""
    return [feature for feature in _refused_by(refuser) if feature.is_used(problem)]


def objections(problem: "Problem", claim: Claim) -> list[str]:
    """The reasons why the `claim` does not apply to the problem; none if it does."""
    return [feature.reason for feature in _voiding(claim) if feature.is_used(problem)]


def is_beyond_paper(problem: "Problem") -> bool:
    """Whether the problem uses anything that the paper's model lacks."""
    return bool(refused(problem, Refuser.PAPER_SCHEME))


def check_together(problem: "Problem") -> None:
    """Raise if the problem's noise, turnover or scheme refuses one of its features."""
    _check(problem, lambda refuser: refused(problem, refuser))


def check_addition(problem: "Problem", feature: Feature) -> None:
    """Raise if they refuse a `feature` that comes in during a run."""
    _check(problem, lambda refuser: [feature] if refuser in feature.refused_by else [])


def _check(problem: "Problem", find: Callable[[Refuser], list[Feature]]) -> None:
    if problem.noise and (found := find(Refuser.NOISE)):
        raise InputError(f"noise does not go with {_names(found)}", "noise")
    swells = problem.resolved.turns_over and problem.turnover == "smooth"
    if swells and (found := find(Refuser.SMOOTH_TURNOVER)):
        raise InputError(
            f"smooth turnover does not go with {_names(found)}, as its links are no whole cells; "
            "beside rates, set turnover to 'random'",
            "turnover",
        )
    if problem.method == "paper" and (found := find(Refuser.PAPER_SCHEME)):
        message = f"the paper's scheme has no {_names(found)}; use method 'adaptive'"
        raise InputError(message, "method")


def check_for_continuum(problem: "Problem") -> None:
    """Raise if the continuum has no law for one of the problem's features."""
    if found := refused(problem, Refuser.CONTINUUM):
        cases = ", or for ".join(f"{feature.name} (as {feature.reason})" for feature in found)
        message = f"the continuum has no law for {cases}; only the chain can run it"
        drawn = [name for name in problem.resolved.traits.drawn if name in TRAITS]
        if drawn:
            raise InputError(f"with random traits, {message}", drawn[0])
        raise InputError(message, "states")


def _names(features: list[Feature]) -> str:
    return ", ".join(feature.name for feature in features)


@cache
def _refused_by(refuser: Refuser) -> list[Feature]:
    return [feature for feature in FEATURES if refuser in feature.refused_by]


@cache
def _voiding(claim: Claim) -> list[Feature]:
    return [feature for feature in FEATURES if claim in feature.voids]
