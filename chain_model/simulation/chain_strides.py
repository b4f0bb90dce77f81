"""Binds a chain to the engine's loop of strides."""

from chain_model.arrays import aligned_table
from chain_model.engine import Control, Loop
from chain_model.engine.chain.state import ChainArrays
from chain_model.engine.chain.striding import ChainStrides, stride_chain
from chain_model.engine.strides.margins import AT_KINK
from chain_model.problem import Problem
from chain_model.simulation import striding
from chain_model.simulation.balance import Accounts
from chain_model.simulation.shared_terms import engine_axis
from chain_model.simulation.state_terms import engine_formulas
from chain_model.simulation.survey import Survey


def chain_may_stride(problem: Problem, chain: ChainArrays, survey: Survey, length: float) -> bool:
    if not striding.may_stride(problem, chain.n):
        return False
    beyond_reach = chain.omega - problem.resolved.law.reach
    has_front = beyond_reach.min() < -AT_KINK and beyond_reach.max() > AT_KINK
    has_jumps = len(survey.jumps) or survey.has_unknown_jumps  # as the seam of a ring may be
    return not (has_front or has_jumps or survey.has_narrow_zone(length))


def chain_strides(
    problem: Problem,
    chain: ChainArrays,
    *,
    length: float,
    survey: Survey,
    accounts: Accounts,
    control: Control,
) -> Loop:
    n = chain.n
    kinetics = problem.resolved.kinetics
    uses_places = striding.formulas_use(problem, "x")
    looks_around = bool(kinetics.neighbours) or "rho_ahead" in kinetics.uses
    form = striding.make_flux_form(
        problem,
        n,
        rows=1 + len(kinetics.names) + uses_places,
        sees_neighbours=uses_places or looks_around,
        columns_of_scalars=[(n if chain.ring else 0, 1)],
        inertia=[1.0],
    )
    mass, mobility, velocity, moved = aligned_table(4, n + 1)[:, : n + 1]
    cells = striding.make_cells(
        problem,
        engine_formulas(problem, n + 1),
        traits=chain.traits,
        pasts=chain.pasts,
        gap=form.point[0, : n + 1],
        mass=mass,
    )
    strides = ChainStrides(
        form=form,
        cells=cells,
        margins=striding.make_margins(problem, n),
        diffusivity=problem.diffusivity,
        length=length,
        error_gain=float(survey.gains.max()) if len(survey.gains) else 1.0,
        longest=striding.longest_stride(problem),
        farthest=survey.narrowest_zone,
        uses_places=uses_places,
        axis=engine_axis(problem, accounts.origin),
        left=accounts.left,
        right=accounts.right,
        mobility=mobility,
        velocity=velocity,
        moved=moved,
    )
    return stride_chain.bind(chain, strides, control)
