"""The continuum's strides, against exact answers and against its parcels."""

import numpy as np
import pytest
from smooth_problems import smooth_problem
from state_problems import CONTRACTILE, RING, SPRINGS

import macro
from chain_model import Problem
from chain_model.engine.control import STRIDE_MARK
from macro.simulation import FieldSimulation, plan_grid, record, simulation

MILD = SPRINGS | {
    "density": 1, "diffusivity": 0.02, "frames": 1, "states": "c = 1 + 0.5*cos(2*pi*x)",
    "solutes": "c = 0.02", "kinetics": "c = p - c^2", "stiffness": "1 + c", "size": "1 + t*c/3",
}  # fmt: skip


def run_along(problem, cells, route, replays):
    """The last densities of the mass and of c, and the part of the route that was taken."""
    run = FieldSimulation(problem, plan_grid(problem, cells))
    run.scheduler.route = route
    run.scheduler.control.replays = replays
    run.advance_to(problem.t_end)
    last = record(run)["density"]
    return np.array([last["rho"], last["c"]]), route[: run.scheduler.stats.steps]


def strides_and_steps(problem, cells):
    route = run_along(problem, cells, np.empty((100_000, 2)), replays=False)[1]
    is_stride = route[:, 1] == STRIDE_MARK
    return is_stride.sum(), (~is_stride).sum()


def amounts_before_faces(field):
    c = field.to_dataframe()["c"].to_numpy().reshape(field.rho.shape)
    return np.array([field.rho, c]).cumsum(axis=-1) * field.dx


def assert_like_parcels(problem, monkeypatch):
    found = macro.solve(problem, 256)
    monkeypatch.setattr(simulation, "medium_may_stride", lambda *_: False)
    wanted = macro.solve(problem, 256)
    assert amounts_before_faces(found) == pytest.approx(amounts_before_faces(wanted), abs=2e-4)
    assert found.balance().to_numpy() == pytest.approx(wanted.balance().to_numpy(), abs=1e-3)
    assert np.ptp(found.rho.sum(axis=1)) < 1e-12 * found.rho[0].sum()


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"left": "free", "drag": "1 + c", "kinetics": "c = x*rho - c"},
        {"right_load": "0.2*t^2"},
        RING,
    ],
    ids=str,
)
def test_strides_are_of_fifth_order_also_while_the_grid_moves(keywords):
    problem = Problem(**MILD | keywords)
    coarse, fine, finest = (
        run_along(problem, 16, np.tile([1 / count, STRIDE_MARK], (count, 1)), replays=True)[0]
        for count in (32, 64, 256)
    )
    assert np.abs(coarse - finest).max() / np.abs(fine - finest).max() > 2**4.3


def test_the_contractile_tissue_strides_and_is_of_second_order_in_space():
    strides, steps = strides_and_steps(CONTRACTILE, 1024)
    assert strides < 300 and steps == 0
    lengths = [macro.solve(CONTRACTILE, cells).census()["x_max"][1] for cells in (64, 128, 1024)]
    assert lengths[2] == pytest.approx(6.72545, abs=1e-5)
    assert (lengths[0] - lengths[2]) / (lengths[1] - lengths[2]) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_smooth_mixed_problem_agrees_with_the_parcels(seed, monkeypatch):
    problem = smooth_problem(seed, for_continuum=True)
    assert_like_parcels(problem.replace(tol=1e-5, t_end=min(problem.t_end, 1)), monkeypatch)


@pytest.mark.parametrize("ends", [RING, {"right": "fixed"}], ids=str)
def test_parcels_go_on_where_contact_is_lost(ends, monkeypatch):
    shrinking = {"force": "linear", "density": 1.3, "size": "1/(1 + t*c/2)", "diffusivity": 0.1}
    problem = Problem(**MILD | ends | shrinking | {"kinetics": "c = 0", "frames": 5})
    strides, steps = strides_and_steps(problem, 256)
    assert strides > 3 and steps > 3
    assert_like_parcels(problem, monkeypatch)


def test_parcels_go_on_where_a_solute_spreads_too_slowly(monkeypatch):
    problem = Problem(**MILD | {"solutes": "c = 1e-5", "frames": 5})
    strides, steps = strides_and_steps(problem, 256)
    assert strides > 0 and steps > 3
    assert_like_parcels(problem, monkeypatch)


@pytest.mark.parametrize(
    "keywords",
    [
        {"solutes": None},
        {"solutes": "c = 0"},
        {"drift": 0.1},
        {"kind": "x > 0.5"},
        {"drag": "1 + x"},
        {"size": "1 + x*c"},
        {"states": "c = x > 0.33"},
        {"force": "linear"},
        {"force": "linear", "density": 1.5, "right_load": 0.2},
    ],
    ids=str,
)
def test_what_has_a_border_or_a_loose_edge_stays_on_parcels(keywords):
    assert strides_and_steps(Problem(**MILD | keywords | {"t_end": 0.1}), 32)[0] == 0
