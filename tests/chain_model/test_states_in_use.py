"""Inner states as attributes of agents, in updates, in stored runs and in sweeps."""

import copy
import pickle
import subprocess

import mesa
import numpy as np
import pandas as pd
import pytest
from state_problems import RING, SPRINGS

import analysis
import macro
from analysis.storage import streams
from chain_model import ChainModel, Particle, Problem, integrate

CELLS = SPRINGS | {"states": "c = 0.5", "kinetics": "c = p - c", "size": "1 + c"}
SOLUTE = SPRINGS | {"n": 4, "states": "c = 1 + x", "solutes": "c = 0"}


def values(model, name):
    return np.array([getattr(particle, name) for particle in model.particles])


def amount(model):
    return np.diff(model.positions) @ values(model, "c")[1:]


def test_the_model_has_the_numbers_of_integrate():
    model = ChainModel(**CELLS)
    model.run_model()
    table = integrate(Problem(**CELLS)).to_dataframe()
    pd.testing.assert_frame_equal(model.to_dataframe(), table)
    assert values(model, "c").tolist() == table["c"].tail(21).tolist()
    assert table["size"].to_numpy() == pytest.approx(1 + table["c"].to_numpy())


def test_a_state_that_is_set_acts_as_in_a_new_run():
    model = ChainModel(**CELLS)
    model.run_to(0.25)
    model.particles[10].c += 0.3
    assert model.particles[10].size == pytest.approx(1 + model.particles[10].c)
    afresh = Problem(
        positions=model.positions, radius=model.problem.radius, states={"c": values(model, "c")},
        kinetics="c = p - c", size="1 + c", left="fixed", force="1 - w", t_end=0.75, frames=3,
    )  # fmt: skip
    model.run_model()
    assert model.positions == pytest.approx(integrate(afresh).x[-1], abs=5e-5)


def test_what_cannot_be_set_is_refused():
    model = ChainModel(**CELLS)
    with pytest.raises(ValueError, match="size follows its formula"):
        model.particles[3].size = 2
    with pytest.raises(ValueError, match="c must be finite"):
        model.particles[3].c = np.nan
    with pytest.raises(ValueError, match="holds no c"):
        ChainModel(**SOLUTE).particles[0].c = 2
    with pytest.raises(ValueError, match="has an attribute 'velocity'"):
        ChainModel(states="velocity = 0")


def test_other_models_keep_a_plain_attribute_of_that_name():
    ChainModel(**CELLS)
    particle = ChainModel().particles[1]
    assert not hasattr(particle, "c")
    particle.c = "text"
    assert particle.c == "text"


def test_an_attribute_that_hides_a_state_gets_a_warning():
    class Cell(Particle):
        def __init__(self, space, model):
            super().__init__(space, model)
            self.age = 0

    class Tissue(ChainModel):
        particle_class = Cell

    with pytest.warns(UserWarning, match="states='age = ...'"):
        Tissue(states="age = 0")


def test_actions_keep_the_amount_of_a_solute():
    model = ChainModel(**SOLUTE)
    second = model.particles[2]
    second.x += 0.125
    assert second.c == pytest.approx(1.375 / 1.5)
    assert amount(model) == pytest.approx(1.5)
    daughter = model.particles[3].divide()
    assert daughter.c == daughter.right.c
    model.particles[1].remove()
    assert amount(model) == pytest.approx(1.5)
    model.run_model()
    assert amount(model) == pytest.approx(1.5)


def test_a_new_particle_has_the_first_values_or_its_own():
    model = ChainModel(**CELLS | {"states": "c = x; d = 2*c"})
    assert model.add_particle(1.2).d == pytest.approx(2.2)
    own = model.add_particle(1.3, c=3)
    assert (own.c, own.d, own.size) == (3, 6, 4)


def test_update_sets_the_states_that_it_names_and_keeps_the_others():
    model = ChainModel(**SPRINGS, states="age = 0", kinetics="age = k", constants="k=1")
    model.run_to(0.25)
    model.update(states="c = age", kinetics="age = k; c = -1", size="1 + c", k=2)
    assert values(model, "size") == pytest.approx(1.25)
    model.run_to(0.5)
    model.update(states={"age": np.arange(21.0)})
    model.run_to(0.75)
    assert values(model, "age") == pytest.approx(np.arange(21) + 0.5)
    assert values(model, "c") == pytest.approx(-0.25)
    with pytest.warns(UserWarning, match="No formula uses the constant k"):
        model.update(states=None, kinetics=None, size=None)
    model.run_model()
    assert not hasattr(model.particles[1], "c")
    means = model.to_dataframe().groupby("t")[["c", "size"]].mean().to_numpy().T
    assert means[0] == pytest.approx([np.nan, np.nan, 0, -0.25, np.nan], nan_ok=True, abs=1e-9)
    assert means[1] == pytest.approx([1, 1, 1, 0.75, 1])


def test_a_changing_trait_keeps_its_beginning_through_an_update():
    model = ChainModel(**SPRINGS, size="1 + g*x*t", constants="g=1")
    middles = (np.arange(20) + 0.5) / 20
    model.run_to(0.5)
    model.update(g=2)
    assert values(model, "size")[1:] == pytest.approx(1 + middles)


def test_a_copy_goes_on_as_the_model_does_also_in_another_process(spawn, tmp_path):
    model = ChainModel(**CELLS, state_noise="c = 0.1", rng=1)
    model.run_to(0.3)
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(model))
    twin = copy.deepcopy(model)
    code = "import pickle; m = pickle.load(open('model.pickle', 'rb')); m.run_model()"
    process = spawn("-c", f"{code}; print(m.particles[3].c)", stdout=subprocess.PIPE)
    model.run_model()
    twin.run_model()
    assert twin.particles[3].c == model.particles[3].c == float(process.communicate()[0])


MIXED = SPRINGS | {
    "states": "c = 1 + x; age = 0", "kinetics": "c = p - c; age = 1", "solutes": "c = 0.1",
    "size": "1 + 0.1*c*x", "division": "c/(1 + age)", "right": "open", "frames": 8,
}  # fmt: skip


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("ends", [{}, RING], ids=["channel", "ring"])
def test_a_stored_run_has_the_states_of_both_scales(tmp_path, format, ends):
    problem = Problem(**MIXED | ends)
    stored = analysis.load(analysis.simulate(problem, tmp_path / "run", cells=32, format=format))
    assert stored.problem == problem
    pd.testing.assert_frame_equal(stored.to_dataframe(), integrate(problem).to_dataframe())
    wanted = macro.solve(problem, 32).to_dataframe()
    pd.testing.assert_frame_equal(stored.field.to_dataframe(), wanted)


SMOOTH = SOLUTE | {"n": 20, "solutes": "c = 3", "size": "1 + 0.1*c", "frames": 8}
# Its links lose contact half way, where strides give way to steps.
LOOSENING = SMOOTH | {"force": "linear", "right": "fixed", "size": "1/(1 + t*c)"}


@pytest.mark.parametrize(
    ("keywords", "share"),
    [
        (MIXED, 0.3),
        (MIXED, 0.8),
        (MIXED | {"state_noise": "age = 0.01"}, 0.5),
        (SMOOTH, 0.3),
        (SMOOTH, 0.8),
        (LOOSENING, 0.15),
        (LOOSENING, 0.45),
        (LOOSENING, 0.65),
        (LOOSENING, 0.95),
    ],
)
def test_a_run_with_states_resumes_to_the_last_digit(tmp_path, monkeypatch, keywords, share):
    monkeypatch.setattr(streams, "PART_FRAMES", 1)
    problem = Problem(**keywords, rng=1)

    def interrupt(done):
        if done > share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analysis.simulate(problem, tmp_path / "broken", cells=32, progress=interrupt)
    broken, whole = (
        analysis.load(analysis.simulate(problem, tmp_path / name, cells=32))
        for name in ("broken", "whole")
    )
    assert broken.info["files"] == whole.info["files"]
    assert broken.to_dataframe().equals(whole.to_dataframe())


def test_sweeps_and_batch_run_take_the_text_of_kinetics(tmp_path):
    laws = ["c = p - c", "c = 2*(p - c)"]
    wanted = [np.ptp(integrate(Problem(**CELLS | {"kinetics": law})).x[-1]) for law in laws]
    table = analysis.sweep(Problem(**CELLS), {"kinetics": laws}, tmp_path / "sweep", jobs=1)
    assert table["kinetics"].tolist() == laws
    assert table["length"].tolist() == pytest.approx(wanted)
    rows = mesa.batch_run(ChainModel, CELLS | {"kinetics": laws}, display_progress=False)
    assert [row["length"] for row in rows] == pytest.approx(wanted)


def test_a_particle_that_is_added_before_the_first_brings_its_solute():
    model = ChainModel(**SOLUTE | {"left": "free"})
    model.add_particle(model.positions[0] - 0.2, c=7)
    assert values(model, "c")[:2] == pytest.approx(7)


def test_a_cell_keeps_its_solute_when_a_particle_is_added_within_it():
    model = ChainModel(**SOLUTE)
    before = amount(model)
    model.add_particle(model.positions[1:3].mean(), c=0)
    assert amount(model) == pytest.approx(before, rel=1e-12)


def test_a_state_that_is_removed_takes_its_kinetics_along():
    model = ChainModel(states="c = 1; d = 1", kinetics="c = -c; d = -d", solutes="c = 1")
    model.update(states={"c": None})
    assert list(model.problem.kinetics) == ["d"] and not model.problem.solutes
    model.update(states=None)
    model.run_model()
    assert not model.problem.kinetics and not hasattr(model.particles[0], "d")


def test_flags_that_name_states_add_up_and_others_say_what_is_lost(cli):
    states = ["--states", "c=1", "--states", "d=2", "--kinetics", "c=-c", "--kinetics", "d=-d"]
    status, printed, warned = cli("problem", *states, "--n", 5, "--n", 6)
    assert status == 0 and 'c = "-c"' in printed and 'd = "-d"' in printed and "n = 6" in printed
    assert warned == "warning: --n is given twice, so 5 is not used\n"
