import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from stepping import controls_at, normal, propagate, random_system

from qctrl_cli.dynamics import open_splitting
from qctrl_cli.dynamics.open_splitting import OpenSplitting


@pytest.mark.parametrize(("rate", "counts"), [(0.2, [20, 40, 80]), (20.0, [800, 1600, 3200])], ids=["weak", "strong"])
def test_order_four_towards_mesolve_with_the_trace_kept(rate, counts):
    random = np.random.default_rng(1)
    system, state = random_system(random, 4, rate), qutip.rand_dm(4, seed=1)
    terms = [qutip.Qobj(system.drift.array)]
    for drive, operator in enumerate(qutip.Qobj(each.array) for each in system.operators):
        terms += [[operator, lambda t, k=drive: controls_at(t)[k]]]
        terms += [[operator.dag(), lambda t, k=drive: controls_at(t)[k].conjugate()]]
    jumps, times = [qutip.Qobj(jump.array) for jump in system.jumps], np.linspace(0, 1, 2001)
    options = {"atol": 1e-14, "rtol": 1e-13, "method": "vern9", "store_final_state": True}
    exact = qutip.mesolve(terms, state, times, jumps, e_ops=[qutip.Qobj(system.guard.array)], options=options)
    runs = [propagate(OpenSplitting(system, 1, steps), controls_at, state.full().reshape(-1, 1)) for steps in counts]
    errors = [np.linalg.norm(final.reshape(4, 4) - exact.final_state.full()) for final, _ in runs]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(4, abs=0.15)
    assert [np.trace(final.reshape(4, 4)) for final, _ in runs] == pytest.approx([1] * 3, abs=1e-10)
    assert runs[-1][1] == pytest.approx(np.trapezoid(exact.expect[0].real, times), rel=1e-3)


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 8), st.sampled_from([0.0, 0.1, 10.0]))
def test_gradient_equals_finite_differences(seed, size, columns, rate):
    """At the highest rate, stepping back from the end would amplify the rounding far beyond 1."""
    random = np.random.default_rng(seed)
    stepper = OpenSplitting(random_system(random, size, rate), 0.5, 150 if rate > 1 else 12)
    initial, cotangent = normal(random, 2, size**2, columns)
    controls, direction = normal(random, 2, stepper.grid.length, len(stepper.grid.offsets), 2)

    def objective(shift):
        final, leakage = propagate(stepper, controls + shift * direction, initial)
        return np.vdot(cotangent, final).real + 0.3 * leakage

    gradient = stepper.backward(stepper.channels(controls), initial, cotangent, 0.3, lambda: None)
    difference = (8 * (objective(1e-3) - objective(-1e-3)) - objective(2e-3) + objective(-2e-3)) / 12e-3
    assert np.vdot(gradient, direction).real == pytest.approx(difference, rel=1e-6, abs=1e-8)


def test_checkpoints_grow_as_the_root_of_the_steps(monkeypatch):
    import tracemalloc

    monkeypatch.setattr(open_splitting, "_MOST_DECAY_UNDONE", 0.0)  # the worst case: no step may be skipped
    random, peaks = np.random.default_rng(0), []
    system, initial = random_system(random, 10, 0.01), normal(random, 100, 8)
    for steps in (25, 25, 400):
        stepper = OpenSplitting(system, 0.1, steps)
        samples = stepper.channels(np.zeros((steps, 6, 2)))
        tracemalloc.start()
        stepper.backward(samples, initial, initial, 0.0, lambda: None)
        peaks.append(tracemalloc.get_traced_memory()[1] - samples.nbytes)
        tracemalloc.stop()
    assert peaks[1] < peaks[2] < 4.5 * peaks[1]
