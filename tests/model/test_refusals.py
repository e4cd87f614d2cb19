"""What is refused when a model is built: all independent faults at once, each with its line."""

import re

import pytest
from support import write

from qctrl_cli.errors import InputError
from qctrl_cli.model import build_problem
from qctrl_cli.spec import load_spec

MATRICES = """\
qudit = [{ name = "a", frequency = 5.0, guard_levels = 0 }, { name = "b", frequency = 6.0, guard_levels = 0 }]
[hamiltonian]
frame = "lab"
drift = [[0, 0, 0, 0], [0, 6, 0, 0], [0, 0, 5, 0], [0, 0, 0, 11]]
[gate]
name = "x"
qudits = ["a"]
duration = 20
"""
UNFIT_DRIVES = """\
[[drive]]
qudit = "a"
operator = [[0, 1], [2, 0]]
[[drive]]
qudit = "b"
operator = [[0, 1], [3, 0]]
"""
RESONANT_PAIRS = """\
qudit = [{ frequency = 5.0 }, { frequency = 5.0 }, { frequency = 6.0 }, { frequency = 6.0 }]
coupling = [{ qudits = ["q0", "q1"], exchange = 0.005 }, { qudits = ["q2", "q3"], exchange = 0.005 }]
gate = { name = "identity", duration = 50, basis = "dressed" }
"""
DIRECT = """\
qudit = [{ name = "q", frequency = 3.97, anharmonicity = -0.25 }]
gate = { name = "x", duration = 32 }
[instrument]
rate = "8 GS/s"
intermediate_frequency = "3.97 GHz"
"""


def faults(text, *overrides):
    """Return the line and the key of each fault that building the model finds."""
    spec = load_spec(write("spec.toml", text), overrides)
    try:
        build_problem(spec)
    except InputError as error:
        return [(int(line), key) for line, key in re.findall(r"spec\.toml:(\d+): ([\w.]+): ", str(error))] or str(error)
    return []


def test_independent_faults_are_reported_together():
    assert faults(MATRICES) == []
    assert faults(MATRICES + UNFIT_DRIVES, "qudit.a.frequency=3", "qudit.b.frequency=8") == [
        (4, "hamiltonian.drift"),
        (4, "hamiltonian.drift"),
        (11, "drive.a.operator"),
        (14, "drive.b.operator"),
    ]


def test_a_wrong_unit_is_one_fault_for_all_qudits():
    assert faults(MATRICES, "hamiltonian.unit=MHz") == [(4, "hamiltonian.drift")]


def test_each_resonance_is_reported_once():
    two_levels = [f"qudit.q{number}.guard_levels=0" for number in range(4)]
    assert faults(RESONANT_PAIRS, *two_levels) == [(3, "gate.basis")] * 2
    assert faults(RESONANT_PAIRS, *two_levels, "qudit.q3.frequency=6.2") == [(3, "gate.basis")]


def test_every_slow_line_is_reported_where_it_is_set():
    text = DIRECT.replace('"3.97 GHz"', '"0 GHz"') + 'bandwidth = "4 MHz"\n'
    text += '[[drive]]\nqudit = "q"\n[[drive]]\nqudit = "q"\nname = "second"\nbandwidth = "5 MHz"\n'
    assert faults(text) == [(6, "instrument.bandwidth"), (12, "drive.second.bandwidth")]


def test_too_many_parameters_are_reported_with_a_line():
    carriers = [0.001 * number for number in range(60)]
    assert faults(f"{MATRICES}[controls]\ncarriers = {carriers}\nsplines = 9000\n") == [(11, "controls.splines")]


@pytest.mark.parametrize(
    ("overrides", "is_refused"),
    [
        ((), True),
        (("instrument.reconstruction=interpolate",), True),
        (("instrument.rate=10",), False),
        (("instrument.intermediate_frequency=0",), False),
        (("model.rotating_wave=false",), False),
    ],
)
def test_an_image_of_the_dac_on_a_transition_is_not_dropped(overrides, is_refused):
    assert faults(DIRECT, *overrides) == ([(4, "instrument.rate")] if is_refused else [])


def test_a_duration_that_the_instrument_cannot_play_is_refused():
    opx = ("instrument.model=opx1000-mw", "instrument.rate=1", "instrument.intermediate_frequency=0.1")
    assert faults(DIRECT.replace("32", "12"), *opx) == [(2, "gate.duration")]
    assert faults(DIRECT.replace("32", "16"), *opx) == []
