"""Specs and tables built, validated and copied in Python."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import tomli
from pydantic import BaseModel, ValidationError

from qctrl_cli.spec import (
    Controls,
    Coupling,
    Drive,
    Gate,
    Guard,
    Hamiltonian,
    Matrix,
    Noise,
    Optimizer,
    Qudit,
    Solver,
    Spec,
)

X = np.array([[0, 1], [1, 0]])


def places(call, *arguments, **keys):
    with pytest.raises(ValidationError) as refusal:
        call(*arguments, **keys)
    return {error["loc"] for error in refusal.value.errors()}


@pytest.mark.parametrize(
    ("table", "keys", "bad"),
    [
        (Qudit, {"frequency": -5, "essential_levels": 0}, "frequency essential_levels"),
        (Qudit, {"frequency": 5e9, "frequncy": 5, "t1": "1 us", "t2": "3 us"}, "frequency frequncy t2"),
        (Qudit, {"self_kerr": 0.2, "anharmonicity": -0.2, "guard_levels": None}, "anharmonicity guard_levels"),
        (Coupling, {"qudits": ("a", "a"), "exchange": 2}, "qudits exchange"),
        (Hamiltonian, {"drift": np.triu(X), "frame": "lav"}, "drift frame"),
        (Hamiltonian, {"drift": Matrix.from_array(X * np.nan)}, "drift"),
        (Gate, {"name": "rx"}, "duration angle"),
        (Controls, {"splines": 4, "max_amplitude": 30}, "splines max_amplitude"),
        (Drive, {"type": "real", "carriers": ()}, "operator carriers"),
        (Guard, {"weight": -1, "adaptive": 1}, "weight adaptive"),
        (Solver, {"steps": 10, "steps_per_period": 10}, "steps_per_period"),
        (Optimizer, {"seed": 1.5, "ipopt": {"tol": object()}}, "seed ipopt"),
        (Noise, {"parameter": "amplitude", "width": "1 MHz", "pattern": (0, 1)}, "width pattern"),
    ],
)
def test_a_table_lists_all_its_problems(table, keys, bad):
    assert places(table, **keys) == {(key,) for key in bad.split()}


def test_tables_take_units_and_python_values():
    assert Qudit(frequency="5 GHz").frequency == 5.0
    qudit = Qudit(name="", frequency=np.float32(4.5), guard_levels=np.int64(1), t1=None)
    assert (type(qudit.frequency), type(qudit.guard_levels), qudit.gives("t1")) == (float, int, False)
    assert Gate(matrix=X, duration=9, qudits=()) == Gate(matrix=Matrix.from_array(X), duration="9 ns")
    assert Gate(from_state="0", to_state=np.array([0.6, 0.8j]), duration=9).to_state == (0.6, 0.8j)
    assert Noise(parameter="amplitude", width="2 %").width == 0.02


def test_a_dict_gets_every_error_with_its_place(pair):
    data = tomli.loads(pair.text)
    assert Spec.model_validate(data) == pair.load()
    data["qudit"][1]["t1"] = "5 MHz"
    data["coupling"][0]["qudits"] = ["q5", "q4"]
    data |= {"origin": "not a table", "drives": []}
    expected = {("qudit", 1, "t1"), ("coupling", 0, "qudits"), ("origin",), ("drives",)}
    assert places(Spec.model_validate, data) == expected
    assert places(Spec.model_validate, "pair.toml") == {()}


def test_the_constructor_resolves_and_checks_tables(single):
    qudit, gate = Qudit(frequency=4.8, anharmonicity=-0.22), Gate(name="x", duration=40)
    assert Spec(qudits=[qudit], gate=gate) == single.load()
    assert places(Spec, qudits=[qudit], gate=Gate(name="cnot", duration=40)) == {("gate", "name")}


def test_a_loaded_spec_can_be_rebuilt_from_its_values(pair):
    spec = pair.load("gate.duration=0.1ns", "controls.max_amplitude=2GHz", "qudit.q5.self_kerr=-0.1")
    rebuilt = Spec(**dict(spec))
    assert (rebuilt, rebuilt.origin, rebuilt.notes) == (spec, spec.origin, spec.notes)
    for table in (*spec.qudits, *spec.couplings, *spec.drives, spec.gate, spec.controls, spec.guard, spec.optimizer):
        assert type(table)(**dict(table)) == table
    assert Spec.model_validate(spec.model_dump()) == spec
    assert pickle.loads(pickle.dumps(spec)) == spec


def test_a_spec_can_be_a_field_of_another_model(pair):
    class Experiment(BaseModel):
        spec: Spec

    assert Experiment(spec=tomli.loads(pair.text)).spec == pair.load()
    assert places(Experiment, spec={"qudit": {"frequency": 5}}) == {("spec", "gate")}


def test_a_copy_of_a_table_is_checked_in_the_models_units(pair):
    spec = pair.load("controls.max_amplitude=2GHz")
    controls = spec.controls.model_copy(update={"carriers": (0, 26.0)})
    assert (controls.carriers, controls.max_amplitude) == ((0, 26), 2)
    assert spec.gate.model_copy(update={"duration": 0.1}).duration == 0.1
    assert places(spec.gate.model_copy, update={"duration": -1, "lenght": 1}) == {("duration",), ("lenght",)}
    assert places(spec.qudits[0].model_copy, update={"frequency": -5}) == {("frequency",)}
    assert spec.gate.model_copy(update={"matrix": np.eye(4)}).name is None


def test_a_copy_of_a_spec_is_checked_across_tables(pair):
    spec = pair.load()
    first, second = spec.qudits
    qutrit = first.model_copy(update={"essential_levels": 3})
    assert places(spec.model_copy, update={"qudits": (qutrit, second)}) == {("gate", "name")}
    detuned = spec.model_copy(update={"qudits": (first.model_copy(update={"frequency": 5}), second)})
    assert detuned.qudits[0].rotating_frequency == first.rotating_frequency


def test_a_copy_keeps_what_was_given_and_adds_only_new_notes(pair):
    spec = pair.load("qudit.q3.anharmonicity=0.3", "qudit.q3.guard_levels=2")
    high = [qudit.model_copy(update={"frequency": 30}) for qudit in spec.qudits]
    copy = spec.model_copy(update={"qudits": (spec.qudits[0], high[1])})
    assert (copy.origin, len(copy.notes), copy.notes[0]) == (spec.origin, 2, *spec.notes)
    assert "unusually high" in copy.notes[1]
    assert [qudit.gives("guard_levels") for qudit in high] == [False, True]
    assert [high[1].gives(key) for key in ("anharmonicity", "self_kerr", "rotating_frequency")] == [True, False, False]
    assert not high[0].resolved(guard_levels=3).model_copy(update={"t1": 1e5}).gives("guard_levels")
    assert high[0].model_copy(update={"guard_levels": 3}).gives("guard_levels")


def test_loading_searches_for_no_plugins(pair):
    script = f"import sys, qctrl_cli.spec as s; s.load_spec({str(pair.path)!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pydantic.plugin._loader" not in modules.stdout.split()
