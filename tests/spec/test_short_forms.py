"""Lists of gate names, decibels, and noise on the anharmonicity."""

import jsonschema
import numpy as np
import pytest
import qutip
from support import PAIR, problem_of, write

from qctrl_cli import InputError
from qctrl_cli.model.noise import vary
from qctrl_cli.spec import Spec, dump_spec, gate_columns, json_schema, load_sweep, parse_spec, spec_as_dict

DRIVES = '[[drive]]\nqudit = "a"\n[[drive]]\nqudit = "b"\ntype = "flux"\n'
QUARTER = np.pi / 2


def spec_of(*overrides, text=PAIR + DRIVES):
    spec = parse_spec(text, overrides, origin="test")
    assert parse_spec(dump_spec(spec), origin="dump") == spec == Spec.model_validate_json(spec.model_dump_json())
    jsonschema.validate(spec_as_dict(spec), json_schema())
    return spec


@pytest.mark.parametrize(
    ("overrides", "factors"),
    [
        (["gate.name=[SX,x]"], [qutip.gates.sqrtnot(), qutip.sigmax()]),
        (["gate.name=[x90,y90]"], [qutip.gates.rx(QUARTER), qutip.gates.ry(QUARTER)]),
        (["gate.name=[i,ry]", "gate.angle=0.3"], [qutip.qeye(2), qutip.gates.ry(0.3)]),
        (["gate.name=[shift,z]", "qudit.a.essential_levels=3"], [qutip.Qobj(np.eye(3)[[2, 0, 1]]), qutip.sigmaz()]),
        (["gate.name=[cnot]"], [qutip.gates.cnot()]),
    ],
)
def test_a_list_of_names_is_their_tensor_product(overrides, factors):
    np.testing.assert_allclose(gate_columns(spec_of(*overrides))[1], qutip.tensor(factors).full(), atol=1e-15)


def test_the_names_follow_the_order_of_the_qudits():
    problem = problem_of(PAIR, "gate.name=[x,i]", "gate.qudits=[b,a]", "gate.frame=rotating")
    np.testing.assert_allclose(problem.target.gate, qutip.tensor(qutip.qeye(2), qutip.sigmax()).full())
    assert problem.spec.gate.title.startswith("x, identity on b, a;")


def test_a_sweep_takes_lists_within_its_list():
    sweep = load_sweep(write("sweep.toml", PAIR + '[sweep]\n"gate.name" = ["cz", ["x", "y"]]'))
    assert [sweep.spec(task).gate.name for task in range(2)] == ["cz", ("x", "y")]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-20 dB", 0.1),
        ("\N{MINUS SIGN}40dB", 0.01),
        ("-20 dB * exp(i*pi/2)", 0.1j),
        ("-6.0206 db * -1", -0.5),
        ("0.05*exp(-i*pi/2)", -0.05j),
        ("1/sqrt(400)", 0.05),
    ],
)
def test_crosstalk_and_gain_are_amplitudes(text, value):
    drive = spec_of(f"drive.a.crosstalk.b={text}", f"drive.a.gain={text}").drives[0]
    assert (drive.crosstalk["b"], drive.gain) == pytest.approx((value, value), rel=1e-6)


def test_a_real_control_takes_a_formula_that_is_real_but_for_rounding():
    assert spec_of("drive.b_flux.gain=+20 dB * exp(i*pi)").drives[1].gain == -10


def test_noise_on_the_anharmonicity_has_its_sign():
    noise = PAIR + '[[noise]]\nparameter = "anharmonicity"\nqudit = "each"\nwidth = "1 MHz"\n'
    assert [source.qudit for source in spec_of(text=noise).noise] == ["a", "b"]
    problem, moved = problem_of(noise), problem_of(PAIR, "qudit.a.anharmonicity=-290MHz")
    node = vary(problem, [(problem.spec.noise[0], 0.01)])
    np.testing.assert_allclose(node.drift.array, moved.drift.array, atol=1e-12)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["gate.name=x"], r'give one for each as in name = \["x", "x"\]'),
        (["gate.name=[x,y,z]"], "has 3 names, but the gate is on a, b"),
        (["gate.name=[x,cz]"], "cz acts on two qudits"),
        (["gate.name=[x,hadamart]"], "hadamart"),
        (["gate.name=[x,rz]"], "rz needs one"),
        (["gate.name=[x,y]", "gate.levels=[0,1]"], "not to a list of names"),
        (["gate.name=[]"], "1 or more"),
        (["drive.a.crosstalk.b=20 dB"], 'as "-20 dB"'),
        (["drive.a.crosstalk.b=-20 dBm"], "expected a share"),
        (["drive.a.gain=9999 dB"], "expected a finite number"),
        (["drive.a.gain=1/0"], "divides by zero"),
    ],
)
def test_refusals(overrides, words):
    with pytest.raises(InputError, match=words):
        spec_of(*overrides)
