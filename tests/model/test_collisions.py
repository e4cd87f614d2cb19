"""Frequency collisions with the neighbours of a gate, against the formulas of perturbation theory."""

import re
from itertools import pairwise

import pytest
from support import problem_of, write

from qctrl_cli.model.checks.collisions import collisions

CONTROL, TARGET, ANHARMONICITY, EXCHANGE = 5.1, 5.0, -0.33, 0.002
CNOT = """
device = "row.toml"
controls = { max_amplitude = "40 MHz" }
gate = { name = "cnot", qudits = ["control", "target"], duration = 300, basis = "dressed" }
"""


def found(frequency, *overrides):
    """Return the messages for a neighbour of the control at this frequency. The target's neighbour is harmless."""
    frequencies = {"near": frequency, "control": CONTROL, "target": TARGET, "far": 5.17}
    names = list(frequencies)
    device = [
        f'[[qudit]]\nname = "{n}"\nfrequency = {f}\nanharmonicity = {ANHARMONICITY}' for n, f in frequencies.items()
    ]
    device += [f'[[coupling]]\nqudits = ["{a}", "{b}"]\nexchange = {EXCHANGE}' for a, b in pairwise(names)]
    write("row.toml", "\n".join(device))
    listed = collisions(problem_of(CNOT, *overrides))
    assert all(collision.neighbour == "near" for collision in listed)
    return "\n".join(collision.message for collision in listed)


def numbers(pattern, text):
    return [float(number) for number in re.search(pattern, text).groups()]


@pytest.mark.parametrize("frequency", [4.93, 5.2, 5.25])
def test_a_well_placed_neighbour_has_no_collision(frequency):
    assert not found(frequency)


@pytest.mark.parametrize(
    ("frequency", "transitions", "coupling"),
    [
        (CONTROL + 0.008, {"0-1 transition of near", "0-1 transition of control"}, EXCHANGE),
        (CONTROL + ANHARMONICITY + 0.008, {"0-1 transition of near", "1-2 transition of control"}, 2**0.5 * EXCHANGE),
        (CONTROL - ANHARMONICITY + 0.008, {"1-2 transition of near", "0-1 transition of control"}, 2**0.5 * EXCHANGE),
    ],
)
def test_a_neighbour_near_a_transition_of_the_gate(frequency, transitions, coupling):
    pattern = r"the (\S+ transition of \w+) is (\S+) MHz from the (\S+ transition of \w+), which mixes .* by (\d+)%"
    first, distance, second, percent = re.search(pattern, found(frequency)).groups()
    splitting = (0.008**2 + 4 * coupling**2) ** 0.5
    assert {first, second} == transitions
    assert float(distance) == pytest.approx(1e3 * splitting, abs=0.15)
    assert float(percent) == pytest.approx(50 * (1 - 0.008 / splitting), abs=0.7)


@pytest.mark.parametrize("overrides", [(), ("model.rotating_wave=false",)])
def test_a_neighbour_near_the_carrier_of_a_cross_resonance_drive(overrides):
    message = found(TARGET + 0.003, *overrides)
    distance, carrier, rabi = numbers(
        r"of near.* is (\S+) MHz from .* drive control at (\S+) GHz.* to (\S+) MHz", message
    )
    assert distance == pytest.approx(3, abs=0.2) and carrier == pytest.approx(TARGET, abs=2e-4)
    # With the control in |1⟩, the matrix element is J/Δ · (Δ − α)/(Δ + α), to first order in J.
    detuning = CONTROL - TARGET - 0.003
    element = EXCHANGE / detuning * abs((detuning - ANHARMONICITY) / (detuning + ANHARMONICITY))
    assert rabi == pytest.approx(2 * 40 * element, rel=0.1)
    assert 'Set gate.idle = "neighbours"' in message


def test_a_weaker_drive_reaches_less_far():
    assert found(TARGET + 0.015) and not found(TARGET + 0.015, "controls.max_amplitude=10MHz")


def test_a_short_pulse_has_a_wide_spectrum():
    x_gate = ("gate.name=x", "gate.qudits=[control]")
    assert "carrier of drive control" in found(CONTROL + 0.018, *x_gate, "gate.duration=20")
    assert not found(CONTROL + 0.018, *x_gate, "gate.duration=200")


def test_the_advice_changes_once_the_neighbours_count():
    message = found(TARGET + 0.003, "gate.idle=neighbours")
    assert "move the frequency of near" in message and "gate.idle" not in message


def test_check_names_the_collisions(qctrl):
    message = found(TARGET + 0.003)
    spec = write("cnot.toml", CNOT)
    assert qctrl("check", spec, "--json").json["collisions"] == [{"neighbour": "near", "message": message}]
    assert re.search(r"collision near +the 0-1 transition of \w+", qctrl("check", spec).out)
    assert qctrl("check", spec, "--set=qudit.near.frequency=5.2", "--json").json["collisions"] == []
