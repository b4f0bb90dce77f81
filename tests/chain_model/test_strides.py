"""Strides: their order, their error, and how they give way to steps."""

import pickle

import numpy as np
import pytest
from chain_audit import PROMISE, audit_chain
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import position_error, solve_reference
from reference_states import ReferenceCells, state_error
from scipy.special import erf
from smooth_problems import smooth_keywords, smooth_problem
from state_problems import CONTRACTILE, RING, SPRINGS

from chain_model import Problem, integrate
from chain_model.engine.control import STRIDE_MARK
from chain_model.engine.states import blocks
from chain_model.simulation import Simulation

MILD = SPRINGS | {
    "n": 5, "diffusivity": 0.05, "frames": 1, "states": "c = 1 + sin(5*x)", "size": "1/(1 + c^2)",
    "kinetics": "c = p - c^2",
}  # fmt: skip


def run_along(problem, route, replays):
    simulation = Simulation(problem)
    simulation.scheduler.route = route
    simulation.scheduler.control.replays = replays
    frames = [simulation.frame()]
    while not simulation.finished:
        simulation.advance()
        frames.append(simulation.frame())
    return simulation.result(frames)


def route_of(problem):
    route = np.empty((100_000, 2))
    return route[: run_along(problem, route, replays=False).stats.steps].copy()


def strides_and_steps(problem):
    is_stride = route_of(problem)[:, 1] == STRIDE_MARK
    return is_stride.sum(), (~is_stride).sum()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"left": "free", "force": "1/w - 1"},
        {"solutes": "c = 0.05", "right": "fixed"},
        {"solutes": "c = 0.05", **RING},
        {"drag": "1 + c^2", "speed": "0.2*c", "stiffness": "2 + sin(c + 3*t)"},
        {"drag": "1 + c^2", **RING, "n": 3},
        {"right_load": "0.2*cos(3*t)", "kinetics": "c = rho*sin(2*t) - c"},
        {"left": "free", "drift": "0.3*c*sin(3*x - t)", "kinetics": "c = x^2 - c"},
        {**RING, "drift": "0.5 + 0.05*c*sin(2*pi*x)", "kinetics": "c = cos(2*pi*x) - c", "n": 7},
        {"kinetics": "c = left(c) - right(c)*around(c) + 0.2*rho_ahead"},
        {**RING, "kinetics": "c = left(c) - right(c)*around(c) + 0.2*rho_ahead", "n": 8},
        {
            "states": "c = x; d = 1",
            "kinetics": "c = d - c*p; d = left(c) - d",
            "solutes": "c = 0.1",
        },
    ],
    ids=str,
)
def test_strides_are_of_fifth_order(keywords):
    """That fails if a single slope is missing, or a coefficient is wrong."""
    problem = Problem(**MILD | keywords)
    wanted = solve_reference(problem, 1e-12, ReferenceCells)
    errors = []
    for count in (32, 64):
        run = run_along(problem, np.tile([1 / count, STRIDE_MARK], (count, 1)), replays=True)
        errors.append(max(position_error(run, wanted.x), state_error(run, wanted.states)))
    assert errors[0] / errors[1] > 2**4.6 and errors[1] < 1e-8


@pytest.mark.parametrize("seed", range(1000, 1024))
def test_a_smooth_mixed_problem_keeps_the_promise(seed):
    audit = audit_chain(smooth_problem(seed))
    assert not audit.fails, (audit, smooth_keywords(seed))


@pytest.mark.parametrize("n", [100, 10_000])
def test_the_contractile_tissue_takes_few_strides_however_long_it_is(n):
    strides, steps = strides_and_steps(CONTRACTILE.replace(n=n, tol=1e-3))
    assert strides < 60 and steps == 0


@pytest.mark.parametrize(
    "keywords",
    [
        {"force": "linear", "kinetics": "c = 1", "states": "c = 0", "diffusivity": 1},
        {"right": "wall", "kinetics": "c = 2", "states": "c = 0", "diffusivity": 1},
        {"right": "wall", "density": 0.8, "kinetics": "c = -1", "states": "c = 1", "size": "2 - c"},
    ],
    ids=["contact is lost", "a wall is left", "a wall is met"],
)
def test_strides_give_way_to_steps_at_a_kink(keywords):
    problem = Problem(**MILD | {"frames": 10} | keywords)
    strides, steps = strides_and_steps(problem)
    assert strides > 3 and steps > 3
    assert audit_chain(problem).error < PROMISE

    replayed = run_along(problem, route_of(problem), replays=True)
    assert replayed.x == pytest.approx(integrate(problem).x, abs=1e-9)


@pytest.mark.parametrize(
    "keywords",
    [
        {"kinetics": "c = max(p, 0) - c"},
        {"size": "1 + 0.1*(t > 0.3)"},
        {"force": "max(1 - w, 0)"},
        pytest.param({"force": lambda w: 1 - w}, id="a callable"),
        {"drift": "abs(x - 0.5)"},
        {"drift": "x", **RING},
        {"drift": "1 - rho/10"},
        {"kinetics": "c = exp(-1e4*(x - 0.7)^2)"},
        {"force": "linear", "density": "0.2 + 4*x"},
        {"growth": 1},
        {"left_speed": 0.1},
        {"right_load": "u"},
    ],
    ids=str,
)
def test_what_may_be_rough_takes_no_strides(keywords):
    assert strides_and_steps(Problem(**MILD | keywords | {"t_end": 0.1}))[0] == 0


def test_a_branch_on_the_kind_or_the_beginning_is_no_kink():
    problem = Problem(**MILD | {"size": "where(kind, 2, 1 + (x > 0.7))/(1 + c^2)"}, kind="x < 0.3")
    assert strides_and_steps(problem)[1] == 0


def test_states_that_set_out_from_0_one_after_the_other_take_strides():
    """The last begins as t to the 7th."""
    cascade = {"states": "a = 0; b = 0; c = 0", "kinetics": "a = 1 - a; b = a - b; c = b^3"}
    problem = Problem(**MILD | cascade)
    strides, steps = strides_and_steps(problem)
    assert strides < 300 and steps == 0
    assert audit_chain(problem).error < PROMISE


@pytest.mark.parametrize("centre", np.linspace(3, 9, 7))
def test_a_pulse_that_a_state_times_is_not_passed_over(centre):
    kinetics = f"age = 1; c = exp(-((age - {centre})/0.06)^2)"
    problem = Problem(**SPRINGS | {"density": 1, "t_end": 10, "frames": 1}, kinetics=kinetics,
                      states="age = 0; c = 0.1")  # fmt: skip
    gain = 0.03 * np.sqrt(np.pi) * (erf(centre / 0.06) + erf((10 - centre) / 0.06))
    found = integrate(problem).to_dataframe()["c"].iloc[-1]
    assert found == pytest.approx(0.1 + gain, rel=3 * problem.tol)


@pytest.mark.parametrize("centre", [3, 4, 7, 8])
def test_a_pulse_of_plain_arithmetic_is_not_passed_over(centre):
    kinetics = f"age = 1; c = 1/(1 + 2500*(age - {centre})*(age - {centre}))"
    keywords = SPRINGS | {"density": 1, "t_end": 10, "frames": 1, "tol": 1e-3}
    run = integrate(Problem(**keywords, states="age = 0; c = 1", kinetics=kinetics))
    gain = (np.arctan(50 * centre) + np.arctan(50 * (10 - centre))) / 50
    assert run.to_dataframe()["c"].iloc[-1] == pytest.approx(1 + gain, rel=3e-3)


@pytest.mark.parametrize("depth", [3e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("speed", np.linspace(0.41, 0.83, 7))
def test_a_wall_that_is_only_grazed_holds_the_particle(speed, depth):
    """Unhindered, it would turn round at a distance of speed²/4."""
    problem = Problem(
        positions=[0, 1], radius=0.01, right="wall", x_max=1 + speed**2 / 4 - depth, t_end=1,
        frames=1, states=f"v = {speed}", kinetics="v = -2", speed="v",
    )  # fmt: skip
    assert integrate(problem).x[-1, -1] == pytest.approx(speed - depth, abs=3 * problem.tol)


@pytest.mark.parametrize("speed", np.linspace(0.41, 0.83, 7))
def test_a_neighbour_that_is_only_grazed_is_pushed(speed):
    problem = Problem(
        positions=[0, 0.1 + speed**2 / 4 - 1e-3], radius=0.1, kind=[1, 0], t_end=1, frames=1,
        states=f"v = {speed}", kinetics="v = -2", speed="v*kind", diffusivity=100,
    )  # fmt: skip
    run = integrate(problem)
    assert run.x[-1, 1] - run.x[0, 1] == pytest.approx(5e-4, rel=0.02)


@pytest.mark.parametrize("frames_before", [1, 9])
def test_a_copy_goes_on_to_the_last_digit_before_and_after_strides_give_way(frames_before):
    problem = Problem(**MILD | {"frames": 10, "force": "linear", "diffusivity": 1})
    problem = problem.replace(states="c = 0", kinetics="c = 1")
    simulation = Simulation(problem)
    for _ in range(frames_before):
        simulation.advance()
    assert (simulation.scheduler.control.last_step > 0) == (frames_before == 9)
    copy = pickle.loads(pickle.dumps(simulation))
    while not copy.finished:
        copy.advance()
    assert np.array_equal(copy.frame().x, integrate(problem).x[-1])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(1, 9), st.booleans(), st.integers(0, 1000))
def test_equations_in_blocks_have_the_solution_of_the_dense_matrix(size, count, ring, seed):
    rng = np.random.default_rng(seed)
    first = int(ring)
    matrix = blocks.make_blocks(size, first + count, ring)
    dense = np.zeros((size, count, size, count))
    for j, row, column, neighbour in np.ndindex(count, size, size, 3):
        value = rng.uniform(-1, 1) + 4 * size * (neighbour == blocks.OWN and row == column)
        matrix.entries[blocks.entry(size, neighbour, row, column), first + j] = value
        if ring or 0 <= j + neighbour - 1 < count:
            dense[row, j, column, (j + neighbour - 1) % count] += value
    vector = rng.normal(size=(size, first + count))
    wanted = np.linalg.solve(dense.reshape(size * count, -1), vector[:, first:].ravel())
    assert blocks.factorise(matrix)
    blocks.solve(matrix, vector)
    assert vector[:, first:].ravel() == pytest.approx(wanted)
