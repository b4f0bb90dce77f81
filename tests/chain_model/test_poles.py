"""No step jumps over a pole of the kinetics, at either scale."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import wrightomega
from state_problems import SPRINGS

import macro
from chain_model import Problem, SolverError, integrate
from chain_model.problem.formula import Formula
from chain_model.problem.poles import passing_of_poles

SOLVERS = {
    "strides": lambda keywords: integrate(Problem(**keywords)),
    "steps": lambda keywords: integrate(Problem(**keywords, left_speed=0.01)),
    "parcels": lambda keywords: macro.solve(Problem(**keywords), 32),
    "grid": lambda keywords: macro.solve(Problem(**keywords, solutes="c = 1"), 32),
}
AT_REST = SPRINGS | {"density": 1, "right": "fixed"}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("half", "tol"), [(1e-2, 1e-2), (1e-3, 1e-3), (1e-5, 1e-3), (1e-4, 1e-5)])
def test_michaelis_menten_decay_ends_at_0(solver, half, tol):
    keywords = AT_REST | {"states": "c = 1", "kinetics": f"c = -c/({half} + c)", "tol": tol}
    table = SOLVERS[solver](keywords | {"t_end": 3}).to_dataframe()
    wanted = half * wrightomega((1 - table["t"].to_numpy()) / half - np.log(half)).real
    assert (table["c"] - wanted)[table["x"] > 0.1].abs().max() < 3 * tol


@pytest.mark.parametrize("solver", ["strides", "parcels"])
@pytest.mark.parametrize(
    "rate",
    [
        "-(t > 0.1)*c/(K + c)",
        "where(t > 0.1, -c/(K + c), 0)",
        "-exp(-0.1*t)*c/(K + c)",
        "-c/(K*(1 + b) + c)",
        "-b*c/(K*b + c)",
        "-c/(K*(1 + x^2) + c)",
        "-c/(K*rho + c)",
        "-c*(K + c)^-1",
        "-c*b/(K*b + K*c + c*b)",
        "-c^2/(K + c)^2",
    ],
)
def test_other_forms_of_it_end_at_0_too(solver, rate):
    keywords = {"states": "c = 1; b = 1", "kinetics": f"c = {rate}", "constants": {"K": 1e-3}}
    table = SOLVERS[solver](AT_REST | keywords | {"t_end": 2, "tol": 1e-3}).to_dataframe()
    assert table["c"][table["t"] == 2].abs().max() < 3e-3


def test_noise_in_another_state_does_not_hide_a_pole():
    keywords = {"states": "c = 1; z = 0", "kinetics": "c = -c/(1e-3 + c); z = -z", "t_end": 2}
    run = integrate(Problem(**AT_REST | keywords, state_noise="z = 0.1", rng=1))
    assert abs(run.to_dataframe()["c"].iloc[-1]) < 1e-3


@pytest.mark.parametrize("solver", ["strides", "parcels"])
@pytest.mark.parametrize(
    "rate", ["c/(0.1 + c)*(c > 0)", "min(max(c/(0.1 + c), 0), 1)", "tanh(1/(c + 0.3))"]
)
def test_a_pole_that_the_formula_tames_is_passed(solver, rate):
    keywords = {"states": "c = 1; m = 0", "kinetics": f"c = -1; m = {rate}", "t_end": 2}
    wanted = quad(Formula(rate, ["c"]), -1, 1, points=[-0.3, -0.1, 0])[0]
    found = SOLVERS[solver](AT_REST | keywords).to_dataframe()["m"].iloc[-1]
    assert found == pytest.approx(wanted, abs=1e-4)


def test_monod_growth_ends_with_its_food():
    kinetics = "b = b*a/(1e-4 + a); a = -b*a/(1e-4 + a)"
    problem = Problem(**AT_REST | {"t_end": 10}, states="a = 1; b = 0.01", kinetics=kinetics)
    assert integrate(problem).to_dataframe()["b"].iloc[-1] == pytest.approx(1.01, abs=3e-5)


def test_a_switch_between_two_poles_settles():
    kinetics = "a = 3*(1 - a)/(1.001 - a) - a/(0.001 + a)"
    run = integrate(Problem(**AT_REST, states="a = 0", kinetics=kinetics, tol=1e-3))
    assert run.to_dataframe()["a"].iloc[-1] == pytest.approx(0.9995, abs=3e-3)


def test_a_state_that_truly_meets_a_pole_stops_the_run_there():
    with pytest.raises(SolverError) as caught:
        integrate(Problem(**AT_REST, states="c = 0", kinetics="c = 1/(1 - c)"))
    assert caught.value.t == pytest.approx(0.5, abs=1e-4)


def test_a_quotient_without_a_pole_may_be_passed():
    kinetics = "v = 1; m = (v - 0.437)/(1 - exp(0.437 - v)) + sin(v - 0.7123)/(v - 0.7123)"
    run = integrate(Problem(**AT_REST, states="v = 0; m = 0", kinetics=kinetics))
    assert run.to_dataframe()["v"].iloc[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "has_pole"),
    [
        ("c/(0.1 + c)", True),
        ("tanh(c*d/((1 + c)*(2 - d)))", True),
        ("c^3/(0.5^3 + c^3)", True),
        ("c^4/(0.5^4 + c^4 + 2*d^2)", False),
        ("c/(c + d)", True),
        ("c/(1 + p)", False),
        ("where(c > 2, 1/(c - 1), 0)", False),
    ],
)
def test_which_divisors_are_watched(text, has_pole):
    tree = Formula(text, ["c", "d", "p"]).tree
    assert (passing_of_poles((tree,), ("c", "d"), ()) is not None) == has_pole
