import pickle
import sys
from math import tau
from pathlib import Path

import numpy as np
import pytest
import qutip
import scipy.sparse
from qutip_model import infidelity
from support import PAIR, QUBIT, X_GATE, code_blocks, write

import qctrl_cli
from qctrl_cli import InputError, load_spec
from qctrl_cli.model import build_problem

HADAMARD, PLUS_I = np.array([[1, 1j], [1j, 1]]) / 2**0.5, np.array([[1], [1j]]) / 2**0.5
FORMS = [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array, qutip.Qobj, lambda it: qutip.Qobj(it).to("dia")]
OPTIONS = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**7}


def with_objects(form, **gate):
    lowering = form(np.array([[0, 1], [0, 0]]))
    return {
        "qudit": [{"frequency": 5, "guard_levels": 0}],
        "hamiltonian": {"drift": form(np.diag([0, 0.01]))},
        "drive": [{"operator": lowering}],
        "jump": [{"operator": lowering, "time": 1e4}],
        "gate": {"duration": 20, **gate},
    }


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_array_is_a_matrix_or_a_state(form):
    gates = [
        ({"matrix": form(HADAMARD)}, {"matrix": HADAMARD.tolist()}),
        ({"from_state": "0", "to_state": form(PLUS_I)}, {"from_state": "0", "to_state": PLUS_I[:, 0].tolist()}),
        ({"states": [(form(PLUS_I), "1")]}, {"states": [{"from": PLUS_I[:, 0].tolist(), "to": "1"}]}),
    ]
    for objects, lists in gates:
        assert load_spec(with_objects(form, **objects)) == load_spec(with_objects(np.ndarray.tolist, **lists))
    assert np.array_equal(load_spec(X_GATE, {"gate.matrix": form(HADAMARD)}).gate.matrix.array, HADAMARD)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"gate.matrix": qutip.basis(4, 0)}, "expected a square matrix"),
        ({"gate.matrix": qutip.to_super(qutip.sigmax())}, "a Qobj of the type super"),
        ({"gate.matrix": scipy.sparse.eye(10**5)}, "above the limit"),
        ({"gate.matrix": scipy.sparse.eye(4) * np.nan}, "finite"),
        ({"gate.states": [(qutip.basis(4, 0).dag(), "0,0")]}, "a Qobj of the type bra"),
        ({"gate.states": [(qutip.qeye(4), "0,0")]}, "expected a ket, as one column"),
        ({"drive.a.operator": qutip.destroy(4) & qutip.qeye(3)}, r"dims \[4, 3\], but here a, b have \[3, 4\]"),
        ({"gate.durtion": 3}, 'did you mean "duration"'),
        ({3: 4}, "expected keys such as"),
    ],
)
def test_an_object_that_does_not_fit_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        load_spec(write("pair.toml", PAIR), overrides)


def test_a_dict_of_overrides_does_what_texts_do():
    path = write("pair.toml", PAIR)
    expected = load_spec(path, ["gate.duration=30", "qudit.b.t1=9us", "controls.splines=default", "gate.qudits=[b,a]"])
    flat = {"gate.duration": np.int64(30), "qudit.b.t1": "9 us", "controls.splines": None, "gate.qudits": ("b", "a")}
    nested = {"gate": {"duration": 30, "qudits": ["b", "a"]}, "qudit": {"b": {"t1": 9e3}}, "controls.splines": None}
    assert expected == load_spec(path, flat) == load_spec(path, nested) == load_spec(path).with_overrides(flat)


def test_the_manuals_example_goes_from_scqubits_to_qutip(capsys):
    pytest.importorskip("scqubits")
    names = {}
    exec(next(block for block in code_blocks("docs/python.md", "python") if "scqubits" in block), names)
    result, (closed, with_decay) = names["result"], map(float, capsys.readouterr().out.split())
    assert result.status.is_met and closed <= 1e-4
    assert 0.2 * 30 / 200e3 < with_decay < 1e-3
    # The pulse in the model of scqubits, with none of qctrl's operators.
    times, (waveform,) = np.linspace(0, 30, 6001), result.pulse.waveforms
    charge = qutip.Qobj(names["charge"] / abs(names["charge"][0, 1]))
    drift = qutip.qdiags(tau * names["energies"], 0)
    hamiltonian = qutip.QobjEvo([drift, [charge, waveform(times).real]], tlist=times)
    flipped = qutip.sesolve(hamiltonian, qutip.basis(5, 0), [0, 30], options=OPTIONS).final_state
    assert abs(flipped.full()[1, 0]) ** 2 > 1 - 2e-4


@pytest.mark.parametrize(
    "overrides",
    [
        {"gate": {"virtual_z": True, "basis": "dressed"}, "drive.a.crosstalk.b": 0.1},
        {"instrument": {"rate": 1, "lo": 5.0}, "drive.b.bandwidth": 0.4},
        {"model.rotating_wave": False, "gate.duration": 4},
    ],
    ids=["crosstalk", "held samples and a filter", "no rotating wave"],
)
def test_qutip_gets_the_hamiltonian_that_was_simulated(overrides):
    spec = load_spec(write("pair.toml", PAIR), overrides)
    count = 2 * 2 * 2 * 7
    np.savetxt("alpha.txt", np.random.default_rng(1).uniform(-0.1, 0.1, count))
    result = qctrl_cli.simulate(spec, "alpha.txt", overrides={"controls.carriers": [0.05, -0.05]}).result
    model = result.to_qutip()
    solver = qutip.SESolver(model.hamiltonian, options=OPTIONS)
    finals = np.hstack([solver.run(start, [0, model.duration]).final_state.full() for start in model.initial_states])
    assert abs(finals - result.unitary).max() < 2e-4
    targets = np.hstack([state.full() for state in model.target_states])
    within_the_gate = result.infidelity - (result.figures.tail_share or 0)
    assert infidelity(finals, targets) == pytest.approx(within_the_gate, abs=1e-4)
    assert np.array_equal(model.hamiltonian(3 * model.duration).full(), build_problem(result.spec).drift.array)


def test_the_collapse_operators_give_the_lifetimes(monkeypatch):
    spec = load_spec(write("q.toml", QUBIT), {"qudit.t1": "2 us", "qudit.t2": "1 us", "controls.splines": 3})
    result = qctrl_cli.simulate(spec, write("zero.txt", "0\n" * 6)).result
    model = result.to_qutip()
    state = qutip.mesolve(model.hamiltonian, sum(model.initial_states).unit(), [0, 500], model.collapse_operators)
    assert abs(state.final_state.full()[1]) == pytest.approx(np.exp([-0.5, -0.25]) / 2, abs=1e-5)
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(qctrl_cli.SystemFault, match="pip install"):
        result.to_qutip()


def test_a_result_exports_and_plots_as_the_commands_do(solved, qctrl):
    result = pickle.loads(pickle.dumps(qctrl_cli.read_pulse(solved("x_gate"))))
    summary = result.export("a.qasm", rate=2.4, lo={"q": "4.95 GHz"}, full_scale=0.1, bits=12, frame="mine")
    flags = "--rate=2.4GHz --lo=q=4.95 --full-scale=100MHz --bits=12 --frame=mine --json"
    done = qctrl("export", solved("x_gate"), "-o", "b.qasm", *flags.split())
    assert Path("a.qasm").read_text() == Path("b.qasm").read_text()
    assert summary["infidelity"] == done.json["infidelity"]
    for bad in ({"bits": 1}, {"granularity": "4"}, {"reconstruction": "linear"}, {"flip_q": "no"}, {"lo": [1]}):
        with pytest.raises(InputError, match=next(iter(bad))):
            result.export("c.csv", rate=1, **bad)
    with pytest.raises(InputError, match="panels: expected one of controls"):
        result.plot(panels=["control"])
    (axes,) = result.plot(panels="controls").axes
    assert axes.get_xlabel() == "time (ns)"
    assert sorted(path.name for path in Path().iterdir()) == ["a.qasm", "b.qasm"]
