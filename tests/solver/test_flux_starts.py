"""The plateaus from which a flux gate starts, and the gates that they lead to."""

import math

import pytest
from support import problem_of

from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.loop import optimize
from qctrl_cli.solver.search.starts.plateaus import _crossings

# The resonance of this pair is a hundredth of its distance wide, and each edge is a few held samples.
HELD_PAIR = """
qudit = [
    { name = "a", frequency = 5.81, max_frequency = 5.81, anharmonicity = -0.23 },
    { name = "b", frequency = 4.83, anharmonicity = -0.22 },
]
coupling = [{ qudits = ["a", "b"], exchange = "7 MHz" }]
drive = [{ qudit = "a", type = "flux", range = ["-0.3 Phi0", "0.3 Phi0"] }]
instrument = { model = "qblox-qcm" }
gate = { name = "cz", duration = 70, basis = "dressed", virtual_z = true }
optimizer = { restarts = 0 }
"""
BUS = """
qudit = [
    { name = "a", frequency = 5.3, anharmonicity = -0.2 },
    { name = "b", frequency = 5.0, anharmonicity = -0.2 },
    { name = "bus", frequency = 8.0, anharmonicity = 0, essential_levels = 1 },
]
coupling = [{ qudits = ["a", "bus"], exchange = 0.08 }, { qudits = ["b", "bus"], exchange = 0.08 }]
drive = [{ qudit = "a", type = "flux", max_amplitude = 0.4 }]
gate = { name = "iswap", duration = 200, basis = "dressed", virtual_z = true }
"""


def crossings_in_ghz(text):
    problem = problem_of(text)
    return [(each.shift / math.tau, each.coupling / math.tau) for each in _crossings(problem, problem.drives[0])]


def test_the_crossings_of_a_pair_are_where_the_bare_levels_meet():
    expected = [(-1.2, math.sqrt(2) * 0.007), (-0.98, 0.007), (-0.75, math.sqrt(2) * 0.007)]
    assert sorted(crossings_in_ghz(HELD_PAIR)) == [pytest.approx(each, rel=0.01) for each in expected]


def test_a_crossing_through_a_bus_has_the_coupling_of_second_order():
    shift, coupling = min(crossings_in_ghz(BUS), key=lambda each: abs(each[0] + 0.3))
    assert shift == pytest.approx(-0.3, abs=1e-3) and coupling == pytest.approx(0.08**2 / 3, rel=0.1)


@pytest.mark.parametrize("change", ["gate.name=cz", "gate.name=iswap", "drive.a_flux.gain=-0.9"])
def test_held_samples_make_a_gate_from_the_first_start(change):
    result = optimize(problem_of(HELD_PAIR, change), Workers(1))
    assert result.history[0].infidelity < 0.03
    assert result.status.is_met and result.infidelity <= 1e-4
