"""Inner states in the continuum."""

import numpy as np
import pytest
from state_problems import CONTRACTILE, RING, SHRINKING, SPRINGS, erk_wave, growth_of_wave

import analysis
import macro
from chain_model import Problem, SolverError, integrate


def column(field, name):
    return field.to_dataframe()[name].to_numpy().reshape(field.rho.shape)


def test_cells_shrink_under_pressure():
    field = macro.solve(SHRINKING, 128)
    assert field.census()["x_max"][[1, 10]].tolist() == pytest.approx(
        [1.317272, 1.382742], rel=1e-4
    )
    assert column(field, "a")[[1, -1], 0] == pytest.approx([0.69308, 0.58796], rel=1e-4)


def test_a_contractile_tissue():
    field = macro.solve(CONTRACTILE, 256)
    assert field.census()["x_max"][[1, 5]].tolist() == pytest.approx([6.72545, 3.91774], rel=1e-4)
    amounts = column(field, "c").sum(axis=1) * field.dx
    assert amounts[[1, -1]] == pytest.approx([8.6109, 4.0435], rel=1e-4)


@pytest.mark.parametrize(("coupling", "rate"), [(20, -0.0399 + 0.4621j), (50, 0.050782 + 0.67251j)])
def test_erk_waves_grow_and_swing_at_their_rates(coupling, rate):
    field = macro.solve(erk_wave(coupling), 128)
    found = growth_of_wave(field.t, field.x, column(field, "E"))
    assert (found.real, found.imag) == pytest.approx((rate.real, rate.imag), rel=0.01)


@pytest.mark.parametrize("solutes", [None, "c = 0"])
@pytest.mark.parametrize("force", ["linear", "1 - w"])
def test_a_border_between_kinds_is_not_smeared(force, solutes):
    problem = Problem(
        density=1.2, x_min=0, x_max=1, **RING, force=force, kind="abs(x - 0.5) < 0.21", drift=1.03,
        states="c = 1 + kind", solutes=solutes, t_end=3, frames=1,
    )  # fmt: skip
    values = column(macro.solve(problem, 200), "c")[-1]
    assert np.count_nonzero(np.minimum(abs(values - 1), abs(values - 2)) > 1e-6) <= 2
    assert values.mean() == pytest.approx(1.42)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"force": "linear", "solutes": "c = 0"},
        {"force": "linear", "left": "wall", "drift": "0.3", "size": "1/(1 + c)"},
        {"solutes": "c = 1000", "size": "1/(1 + c)"},
        {**RING, "drift": "1 + sin(2*pi*x)"},
        {"division": "3*(x < 0.3)"},
        {**RING, "death": "3*c*x"},
        {"method": "implicit-euler", "dt": 0.05, "size": "1/(1 + c)"},
    ],
    ids=str,
)
def test_a_solutes_amount_balances_to_rounding(keywords):
    given = SPRINGS | {"states": "c = 1 + x", "solutes": "c = 0.01"} | keywords
    field = macro.solve(Problem(**given), 64)
    assert column(field, "c").sum(axis=1) * field.dx == pytest.approx(1.5, rel=1e-10)


def test_a_solute_spreads_at_its_rate():
    problem = Problem(**SPRINGS | {"density": 1}, states="c = cos(pi*x)", solutes="c = 0.1")
    field = macro.solve(problem.replace(right="fixed"), 256)
    wanted = np.exp(-0.1 * np.pi**2) * np.cos(np.pi * field.x)
    assert column(field, "c")[-1] == pytest.approx(wanted, abs=5e-5)


def test_a_channel_keeps_its_resolution_for_many_generations():
    """Cells grow at the rate 1 and keep their size. So u = x, and c′ = x − c tends to x/2."""
    problem = Problem(
        density=1, x_min=0, x_max=1, left="fixed", right="open", diffusivity=1e4, division=1,
        states="c = 0", kinetics="c = x - c", t_end=12, frames=1,
    )  # fmt: skip
    field = macro.solve(problem, 100)
    assert column(field, "c")[-1] == pytest.approx(field.x / 2, abs=0.005)


def test_stiff_kinetics_and_strong_feedback_take_no_tiny_steps():
    problem = Problem(
        **SPRINGS, states="c = 0", kinetics="c = rate*(p - c)", size="exp(-g*c)",
        constants="rate=10,g=1",
    )  # fmt: skip
    mild = macro.solve(problem, 128).stats
    for changes in ({"rate": 1e8}, {"rate": 1e4, "g": 30}):
        assert macro.solve(problem.replace(**changes), 128).stats.steps < 4 * mild.steps


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({"kinetics": "c = left(c) - c"}, "left"),
        ({"kinetics": "c = right(c) - c"}, "right"),
        ({"kinetics": "c = around(c) - c"}, "around"),
        ({"state_noise": "c = 1"}, "state_noise"),
        ({"states": "c = uniform(0, 1)"}, "draws"),
    ],
)
def test_what_has_no_limit_is_refused_by_name(keywords, name):
    with pytest.raises(ValueError, match=f"no law for {name}.*only the chain"):
        macro.solve(Problem(**{"states": "c = 1"} | keywords))


def test_a_solute_does_not_cross_a_void_without_a_word():
    problem = Problem(density="abs(x) > 0.3", states="c = x", solutes="c = 1")
    with pytest.raises(SolverError, match="empty stretch"):
        macro.solve(problem, 128)


@pytest.mark.parametrize(
    ("keywords", "message", "t"),
    [({"kinetics": "c = c^2"}, "state c", 1), ({"kinetics": "c = -2", "drag": "c"}, "drag", 0.5)],
)
def test_a_state_or_a_trait_that_fails_is_named(keywords, message, t):
    problem = Problem(**SPRINGS | {"t_end": 2} | keywords, states="c = 1")
    with pytest.raises(SolverError, match=f"{message} of the cells at x =") as failure:
        macro.solve(problem, 32)
    assert failure.value.t == pytest.approx(t, abs=1e-3)
    assert len(failure.value.partial.t) >= 1


@pytest.mark.parametrize("problem", [SHRINKING, CONTRACTILE.replace(t_end=2)], ids=["a", "c"])
def test_the_limit_has_first_order_also_in_the_states(problem):
    table = analysis.check_limit(problem, ns=[20, 40, 80, 160])
    assert table.attrs["outcome"] == "converges"
    assert table["fitted_order"].iloc[0] > 0.8
    errors = table[f"l1_state_{next(iter(problem.states))}"]
    assert errors.iloc[0] / errors.iloc[-1] > 8**0.8


@pytest.mark.parametrize("wrong", [{"solutes": None}, {"solutes": "c = 1"}], ids=str)
def test_a_continuum_with_another_solute_is_rejected(wrong):
    problem = CONTRACTILE.replace(t_end=2)
    table = analysis.check_limit(problem, continuum=problem.replace(**wrong), cells=1024)
    assert table.attrs["outcome"] == "does not converge"


def test_a_wrong_state_is_found_also_if_it_moves_nothing():
    problem = Problem(**SPRINGS, states="c = 1 + x", solutes="c = 0.1")
    wrong = problem.replace(solutes="c = 0.2")
    table = analysis.check_limit(problem, ns=[160, 320, 640, 1280], continuum=wrong)
    assert table.attrs["outcome"] == "does not converge"
    assert "state c" in table.attrs["verdict"]


def test_a_state_that_has_decayed_is_judged_by_its_first_scale():
    problem = Problem(**SPRINGS, states="c = 1 + x", kinetics="c = -40*c")
    assert analysis.check_limit(problem, ns=[20, 40, 80], cells=512)["converges"].all()


@pytest.mark.parametrize(
    ("kinetics", "outcome"), [("a = -a", "converges"), ("a = -2*a", "does not converge")]
)
def test_states_are_judged_under_random_turnover_too(kinetics, outcome):
    problem = Problem(
        density=1.5, x_min=0, x_max=1, left="fixed", right="fixed", t_end=0.5,
        states="a = 1 + x", kinetics="a = -a", division=1, turnover="random", rng=1,
    )  # fmt: skip
    continuum = problem.replace(kinetics=kinetics)
    table = analysis.check_limit(problem, [10, 20, 40], cells=256, continuum=continuum, jobs=1)
    assert table.attrs["outcome"] == outcome
    assert (table["l1_state_a"].iloc[-1] < 0.1) == (outcome == "converges")


@pytest.mark.parametrize("solve", [integrate, macro.solve])
def test_a_state_that_decays_may_have_a_fractional_power(solve):
    keywords = {"states": "c = 1; b = 0", "kinetics": "c = -100*c; b = c^2.5/(1 + c^2.5)"}
    table = solve(Problem(**keywords, **RING, size="1 + c^1.5/9", t_end=1)).to_dataframe()
    assert table["b"].iloc[-1] == pytest.approx(np.log(2) / 250, rel=1e-3)


def test_a_state_that_truly_turns_negative_has_no_fractional_power():
    with pytest.raises(SolverError, match="state b") as stop:
        integrate(Problem(states="c = 1; b = 0", kinetics="c = -2; b = c^2.5", t_end=1))
    assert stop.value.t == pytest.approx(0.5, abs=0.02)


def test_a_solute_cannot_spread_into_a_void_beside_a_fixed_end():
    problem = Problem(
        density=1, x_min=0, x_max=1, right="fixed", right_speed=0.2, t_end=1,
        states="c = 1", solutes="c = 0.05",
    )  # fmt: skip
    with pytest.raises(SolverError, match="solute"):
        macro.solve(problem, 256)
    assert macro.solve(problem.replace(right="wall"), 256).mass[-1] == pytest.approx(1)


@pytest.mark.parametrize("zone", ["abs(x - 0.4321) < 0.002", "exp(-((x - 0.4321)/0.002)^2)"])
def test_a_zone_of_the_kinetics_that_the_grid_may_miss_gets_a_warning(zone):
    problem = Problem(**SPRINGS | {"density": 1}, states="c = 0", kinetics=f"c = {zone}")
    with pytest.warns(UserWarning, match=r"kinetics of c have a zone at x = 0.43.* use over \d+"):
        macro.solve(problem, 64)
    amount = column(field := macro.solve(problem, 2048), "c")[-1].sum() * field.dx
    assert amount == pytest.approx(0.0038, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_a_wide_peak_that_the_grid_cuts_off_gets_no_warning():
    keywords = SPRINGS | {"density": 1, "right": "fixed", "x_max": 1.002}
    field = macro.solve(Problem(**keywords, states="c = 0", kinetics="c = cos(2*pi*x)"), 64)
    assert column(field, "c")[-1] == pytest.approx(np.cos(2 * np.pi * field.x), abs=1e-4)


@pytest.mark.parametrize("ends", [{"right": "wall"}, RING], ids=str)
@pytest.mark.parametrize("zone", ["x < 0.005", "x > 0.995", "(1 - c)*(x > 0.5)*(x < 0.505)"])
def test_so_does_a_band_at_an_end_or_between_two_factors(zone, ends):
    problem = Problem(**SPRINGS | {"density": 1} | ends, states="c = 0", kinetics=f"c = {zone}")
    with pytest.warns(UserWarning, match="only about 0.005 wide"):
        macro.solve(problem, 64)
