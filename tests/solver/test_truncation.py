"""Exit 0 holds with more levels. Saved pulses are played in QuTiP on far larger devices."""

import re

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qutip_model import Device, infidelity
from support import X_GATE, problem_of, write

import qctrl_cli
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.ladders import extended
from qctrl_cli.spec import parse_spec

FOCK = """
[[qudit]]
name = "t"
frequency = 5.2
self_kerr = 0.25
guard_levels = 1
[[qudit]]
name = "c"
frequency = 6.9
self_kerr = 2e-6
essential_levels = 3
[[coupling]]
qudits = ["t", "c"]
cross_kerr = 0.004
[gate]
from_state = "0,0"
to_state = "0,2"
duration = 400
[controls]
max_amplitude = 0.012
[optimizer]
target_infidelity = 1e-3
"""
# No pulse can flip an oscillator between 0 and 1. Cut to three levels, it seems to be a qutrit, and one can.
OSCILLATOR = """
[[qudit]]
name = "c"
frequency = 6.9
guard_levels = 1
[gate]
name = "x"
duration = 100
[controls]
max_amplitude = 0.03
[optimizer]
target_infidelity = 1e-3
"""
AS_MATRICES = '[hamiltonian]\ndrift = [[0, 0, 0], [0, 6.9, 0], [0, 0, 13.8]]\nframe = "lab"\n'
AS_MATRICES += "[[drive]]\noperator = [[0, 1, 0], [0, 0, 1.41421], [0, 0, 0]]\n"
ANHARMONIC = ["qudit.c.self_kerr=1MHz", "gate.duration=300"]


def in_qutip(result, **levels):
    spec = result.spec.with_overrides([f"qudit.{name}.guard_levels={count}" for name, count in levels.items()])
    device, target = Device(spec), problem_of(FOCK).target
    states = np.eye(np.prod(device.levels))[:, device.essential]
    start = qutip.Qobj(states @ target.start, dims=[device.levels, [1, 1]])
    final = qutip.sesolve(device.rotating(result.pulse), start, [0, 400], options={"nsteps": 10**6}).final_state
    return infidelity(final.full(), states @ target.gate)


def test_levels_that_are_left_out_are_raised_until_the_pulse_is_true(qctrl):
    done = qctrl("optimize", write("fock.toml", FOCK), "--verbose")
    result = qctrl_cli.read_pulse("fock.h5")
    transmon, cavity = result.spec.qudits
    assert (done.code, transmon.guard_levels) == (0, 1) and cavity.guard_levels > 2
    assert f"guard_levels were raised from 2 to {cavity.guard_levels}" in done.err
    assert in_qutip(result, t=3, c=cavity.guard_levels + 12) <= 2e-3
    assert qctrl("optimize", "fock.toml", "--resume").code == 0


def test_raised_levels_survive_a_resume():
    spec = parse_spec(FOCK, origin="fock")
    whole = qctrl_cli.optimize(spec)
    first = qctrl_cli.optimize(spec, "f.h5", overrides=[f"optimizer.max_iterations={whole.iterations - 1}"])
    assert first.status == "goal-missed" and first.spec.qudits[1].guard_levels > 2
    last = qctrl_cli.optimize(spec, "f.h5", resume=True)
    assert last.status == "goal-met" and last.spec.qudits[1].guard_levels >= first.spec.qudits[1].guard_levels


def test_given_levels_are_kept_and_the_pulse_is_true_all_the_same():
    result = qctrl_cli.optimize(parse_spec(FOCK, ["qudit.c.guard_levels=4"], origin="fock"))
    assert (result.status, result.spec.qudits[1].guard_levels) == ("goal-met", 4)
    assert any("both with the given guard_levels and with more" in note for note in result.notes)
    assert in_qutip(result, t=3, c=18) <= 2e-3


@pytest.mark.parametrize("form", ["", AS_MATRICES], ids=["built in", "matrices"])
def test_a_gate_that_only_the_truncation_allows_names_the_qudit(form, qctrl):
    text = OSCILLATOR.replace('name = "x"', 'from_state = "0"\nto_state = "1"') + form
    done = qctrl("optimize", write("c.toml", text), "--set=optimizer.restarts=0")
    assert done.code == 3
    assert re.search(r"too few levels of c\..*qudit\.c\.guard_levels = \d", done.err)


def test_the_check_can_be_turned_off():
    cheat = problem_of(OSCILLATOR, *ANHARMONIC, "optimizer.verify_levels=false").spec
    result = qctrl_cli.optimize(cheat)
    assert result.status == "goal-met" and result.figures.extra_level_infidelity > 0.01
    assert any("taken as exact" in note for note in result.notes)


def test_a_qudit_with_no_guard_level_is_exact():
    result = qctrl_cli.optimize(X_GATE, overrides=["qudit.q.guard_levels=0"])
    assert (result.status, result.spec.qudits[0].guard_levels) == ("goal-met", 0)
    larger = qctrl_cli.simulate(result, extra_level=True).checks["extra_level_infidelity"]
    assert result.figures.extra_level_infidelity == pytest.approx(larger, rel=0.02) and larger > 1e-3
    assert "one more guard level" in result.notes[0]


@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(1, 4))
def test_extended_ladders_are_qutips_larger_operators(seed, qudit, added):
    random = np.random.default_rng(seed)
    levels, factors = random.integers(3, 6, 3).tolist(), random.normal(size=6)

    def operator(levels):
        a, b, c = (qutip.expand_operator(qutip.destroy(count), levels, place) for place, count in enumerate(levels))
        terms = [b.dag() * b, a.dag() ** 2 * a**2, a.dag() * a * c.dag() * c, a.dag() * b, 1j * b * c, c**2]
        return sum(factor * term for factor, term in zip(factors, terms, strict=True)).full()

    larger = [count + added * (place == qudit) for place, count in enumerate(levels)]
    found = extended(Matrix.from_array(operator(levels)), levels, qudit, added)
    np.testing.assert_allclose(found.array, operator(larger), atol=1e-11)


@pytest.mark.parametrize("array", [np.diag([0, 0.6, 4.0, 6.6, 9.9]), np.eye(5, k=1) * 0.2 + np.eye(5, k=3) * 0.4])
def test_a_fluxonium_is_no_ladder(array):
    assert extended(Matrix.from_array(array), [5], 0, 1) is None
