"""The kernels against independent solvers, and the machinery that compiles and caches them."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import RING, WALLS
from scipy.optimize import isotonic_regression

import analysis
import macro
import macro.step
from analysis.storage import streams
from chain_model import ChainModel, Problem, engine, integrate
from chain_model.engine import FREE, HELD, make_system, tridiagonal
from chain_model.problem import formula
from chain_model.problem.functions import Function

ROOT = Path(__file__).parent.parent
ENDS = [(FREE, FREE), (HELD, FREE), (FREE, HELD), (HELD, HELD), (engine.RING, engine.RING)]


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("n", [1, 2, 3, 8, 9])
@pytest.mark.parametrize("carried", [False, True])
def test_the_linear_solve_is_numpys(ends, n, carried):
    rng = np.random.default_rng(n)
    system = make_system(ends, rng.uniform(1, 2, n), carried=carried)
    for values in (system.stiffness, system.drag, system.to_left, system.to_right):
        values[:] = rng.uniform(0.1, 1, len(values)) * (-1 if values is system.to_right else 1)
    upper = (system.stiffness + (system.to_left if carried else 0)) / system.length
    lower = (system.stiffness - (system.to_right if carried else 0)) / system.length
    matrix = np.diag(system.drag + np.append(upper, 0) + np.append(0, lower))
    matrix -= np.diag(upper, 1) + np.diag(lower, -1)
    unknowns = np.eye(n + 1)[:, int(ends[0] == HELD) : n + (ends[1] == FREE)]
    if ends[0] == engine.RING:
        unknowns[-1, 0] = 1
    x = rng.normal(size=n + 1)
    wanted = unknowns @ np.linalg.solve(unknowns.T @ matrix @ unknowns, unknowns.T @ x)
    assert tridiagonal.factorise(system, 1.0)
    tridiagonal.solve_linear(system, x)
    assert x == pytest.approx(wanted, abs=1e-13)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("ring", [False, True])
def test_the_projection_is_scipys_isotonic_regression(seed, ring):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 30))
    room, weight = rng.normal(size=n) * (rng.random(n) < 0.7), rng.uniform(0.5, 2, n + 1)
    room[0] += max(0.1 - room.sum(), 0)
    shift, end = np.empty(n + 1), engine.RING if ring else FREE
    engine.project(room, weight, end, end, shift, np.empty((4, n + 1)))
    if ring:  # the middle one of three turns
        room, weight = np.tile(room, 3)[:-1], np.tile([weight[0] + weight[n], *weight[1:n]], 3)
    heights = np.append(0, room.cumsum())
    wanted = isotonic_regression(heights, weights=weight).x - heights
    assert shift == pytest.approx(wanted[n * ring :][: n + 1], abs=1e-12)


@engine.entry
def _run(program, values, t):
    engine.programs.run(program, values, t)


UNARY = [name for name, (_, count) in formula._FUNCTIONS.items() if count == 1]
FORMULAS = [f"{name}(x + t)" for name in UNARY] + [
    "3", "t", "-x + +t", "x^2 - x^0.5 + x^1.5", "x^t + t^x + x^-1 + 0^x", "x % 0.3 - 1 / x",
    "min(x, t, 0.2, -x, 1) * max(t, sqrt(x))", "min(sqrt(x), 9)", "where(t > x, sin(t), x * pi)",
    "(x >= 0) + 2*(x <= t) + 4*(x == 0) + 8*(x != 1) + 16*(0 < x < 1)",
    "(x > 0 and x < 1) + 2*(x < -1 or t < 0 or x > 1) + 4*(not x)", "bump(x, 3, t + 1, 0.1)",
    "bump(t, x, 1, x)", "where(1, 2, x)",
]  # fmt: skip


def test_a_formula_in_the_engine_is_the_formula_in_numpy():
    for text in [*FORMULAS, analysis.experiment("waiting-time").density]:
        function, x = Function(text, ["x", "t"]), np.arange(-300, 301) / 128
        values = x.copy()
        _run(function.program([]), values, 0.25)
        np.testing.assert_allclose(values, function(x, 0.25), rtol=1e-12, atol=1e-100, err_msg=text)


def test_other_code_compiles_as_ever(capsys):
    integrate(Problem(frames=1))
    nameless = eval("lambda x: x + 1", {})  # as SymPy makes them, without a module
    assert numba.njit(nameless)(1) == 2 and gc.isenabled() and not capsys.readouterr().err


def test_each_scale_compiles_one_plain_loop_and_one_for_all_else():
    table = {"x": [0, 1], "v": [1, 2]}
    for parameters in (
        {"force": "porous", "growth": 1, **RING},
        {"force": "1 - w^1.1", "drift": "sign(x)*t", "left": "fixed"},
        {"force": lambda w: 1 / w, "drift": table, "method": "implicit-euler", "dt": 0.01, **WALLS},
        {"positions": [0, 1, 1.5], "drift": np.sin},
        {"kind": "x > 0", "size": 2, "speed": "x", "drift": "kind - rho", "right": "open"},
        {"stiffness": np.arange(1, 42), "death": "p", "turnover": "random", "left_load": "t"},
        {"force": "1 - w", "left": "wall", "left_speed": 1, "drag": "2 + x"},
    ):
        problem = Problem(frames=1, tol=1e-3, **parameters)
        assert integrate(problem).t[-1] == macro.solve(problem, 64).t[-1] == 0.02
    entries = engine.advance_chain, macro.step.advance, engine.trace, engine.cut_evenly
    assert [len(entry.compiled.signatures) for entry in entries] == [2, 2, 1, 1]


@pytest.mark.parametrize("solve", [integrate, lambda problem: macro.solve(problem, 77)])
@pytest.mark.parametrize("name", ["force", "drift"])
@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt()])
def test_a_callables_exception_reaches_the_user(solve, name, error):
    calls = iter(range(10**6))

    def function(x):
        if len(x) in (40, 41, 77, 78) and next(calls) == 30:
            raise error
        return np.maximum(1 - x, 0)

    with pytest.raises(type(error)) as caught:
        solve(Problem(**{name: function}))
    assert caught.value is error


def test_a_model_goes_on_after_its_callable_has_raised():
    broken = []
    model = ChainModel(drift=lambda x, t: {}["key"] if broken else np.sin(x), frames=3)
    model.step()
    broken.append(True)
    with pytest.raises(KeyError):
        model.step()
    broken.clear()
    model.run_model()
    assert np.array_equal(model.positions, integrate(model.problem).x[-1])


def test_a_run_reports_and_keeps_checkpoints_within_a_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "PART_SECONDS", 0.0)
    monkeypatch.setattr("chain_model.engine.scheduler._SLICE", 0.0)
    problem, done = Problem(n=30_000, frames=1, drift="sin(x)", tol=1e-4), []

    def interrupt(share):
        if share > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analysis.simulate(problem, tmp_path, cells=32, progress=interrupt)
    analysis.simulate(problem, tmp_path, cells=32, progress=done.append)
    assert 0.2 < done[0] < done[5] < 0.5
    assert np.array_equal(analysis.load(tmp_path).x, integrate(problem).x)


@pytest.mark.parametrize("flags", ["--n many", "--density x", "--drift 2x", "simulate --force foo"])
def test_bad_input_does_not_wait_for_numba(flags):
    command = [sys.executable, "-X", "importtime", ROOT / "run.py", *flags.split()]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and "llvmlite" not in result.stderr


SMALL_JOB = """
import numpy as np
from chain_model import engine
shift = np.empty(2)
engine.project(np.array([-1.0]), np.ones(2), 1, 0, shift, np.empty((4, 2)))
print(shift[1])
"""


@pytest.fixture
def install(tmp_path, spawn):
    """A copy of the package, and a function that starts a small compiled job in it."""
    for package in ("chain_model", "macro"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    environment |= {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return lambda: spawn("-c", SMALL_JOB, env=environment, **pipes)


def outcome(process):
    out, err = process.communicate()
    return out.strip(), "is compiling" in err


def test_the_cache_is_shared_and_does_not_outlive_a_change_in_a_callees_file(install, tmp_path):
    together = [outcome(process) for process in [install() for _ in range(3)]]
    assert {out for out, _ in together} == {"1.0"} and any(said for _, said in together)
    assert outcome(install()) == ("1.0", False)
    path = tmp_path / "chain_model" / "engine" / "system.py"
    path.write_text(path.read_text("utf-8").replace("= range(3)", "= 0, 3, 2"), "utf-8")
    assert outcome(install()) == ("0.5", True)


def test_an_install_that_cannot_be_written_to_caches_elsewhere(install, tmp_path):
    (tmp_path / "chain_model" / "engine" / "__pycache__").touch()  # no folder, even for root
    assert [outcome(install()), outcome(install())] == [("1.0", True), ("1.0", False)]
    assert list((tmp_path / "cache").rglob("*.nbc"))


CHECKED = """
import analysis, macro, numpy as np
from chain_model import Problem, SolverError, engine, integrate
from random_problems import random_problem
try:
    engine.project(np.ones(1), np.ones(1), 0, 0, np.empty(9), np.empty((4, 9)))
except IndexError:
    print("checking")
for seed in range(150):
    fixed = {"method": "implicit-euler", "dt": 0.05} if seed % 7 == 0 else {"tol": 1e-3}
    problem = Problem(n=[1, 2, 3, 300][seed % 4], frames=2, **random_problem(seed) | fixed)
    for solve in (integrate, lambda problem: macro.solve(problem, [16, 200][seed % 2])):
        try:
            solve(problem)
        except SolverError:
            pass
"""


@pytest.mark.slow
def test_the_kernels_stay_within_their_arrays(spawn):
    process = spawn(
        "-c", CHECKED, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, stdout=subprocess.PIPE
    )
    assert process.communicate()[0] == "checking\n" and process.returncode == 0


def test_the_kernels_also_run_as_python(spawn):
    code = "from chain_model import *; print(integrate(Problem(n=9, drift='x', frames=1)).x[-1][3])"
    process = spawn("-c", code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, stdout=subprocess.PIPE)
    compiled = integrate(Problem(n=9, drift="x", frames=1)).x[-1][3]
    assert float(process.communicate()[0]) == pytest.approx(compiled, abs=1e-9)
