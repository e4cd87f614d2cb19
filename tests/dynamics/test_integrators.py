import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from stepping import controls_at, propagate

from qctrl_cli.dynamics import INTEGRATORS, Splitting, StormerVerlet, System, integrator
from qctrl_cli.matrix import Matrix

both = pytest.mark.parametrize("scheme", INTEGRATORS.values())


def never():
    pass


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_matrices(random, size, drives):
    """A complex drift, operators with any pattern (diagonal entries too), and a complex guard matrix."""
    drift, guard = normal(random, 2, size, size) * (random.random((2, size, size)) < 0.6)
    operators = normal(random, drives, size, size) * (random.random((drives, size, size)) < 0.5)
    return drift + drift.conj().T, operators, guard @ guard.conj().T


def system_from(drift, operators, guard):
    return System(len(drift), Matrix.from_array(drift), [*map(Matrix.from_array, operators)], Matrix.from_array(guard))


def hamiltonian(drift, operators, controls):
    driven = np.tensordot(controls, operators, 1)
    return drift + driven + driven.conj().T


@both
def test_fitted_order(scheme):
    random = np.random.default_rng(1)
    (drift, operators, guard), initial = random_matrices(random, 5, 2), normal(random, 5, 3)

    def slope(time, packed):
        states = packed[:-1].reshape(initial.shape)
        return np.append(
            -1j * hamiltonian(drift, operators, controls_at(time)) @ states, np.vdot(states, guard @ states)
        )

    exact = solve_ivp(slope, (0, 1), np.append(initial, 0), "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    counts = np.array([20, 40, 80, 160])
    runs = [propagate(scheme(system_from(drift, operators, guard), 1, steps), controls_at, initial) for steps in counts]
    state_errors = [np.linalg.norm(final.ravel() - exact[:-1]) for final, _ in runs]
    leakage_errors = [abs(leakage - exact[-1]) for _, leakage in runs]
    assert -np.polyfit(np.log(counts), np.log(state_errors), 1)[0] == pytest.approx(
        {StormerVerlet: 2, Splitting: 4}[scheme], abs=0.05
    )
    assert -np.polyfit(np.log(counts), np.log(leakage_errors), 1)[0] == pytest.approx(2, abs=0.1)


@both
@given(seed=st.integers(0, 10**6), size=st.integers(2, 9), drives=st.integers(1, 3), columns=st.integers(1, 8))
def test_gradient_equals_finite_differences(scheme, seed, size, drives, columns):
    random = np.random.default_rng(seed)
    stepper = scheme(system_from(*random_matrices(random, size, drives)), 0.5, 12)
    initial, cotangent = normal(random, 2, size, columns)
    controls, direction = normal(random, 2, stepper.grid.length, len(stepper.grid.offsets), drives)

    def objective(shift):
        final, leakage = propagate(stepper, controls + shift * direction, initial)
        return np.vdot(cotangent, final).real + 0.3 * leakage

    final, _ = propagate(stepper, controls, initial)
    gradient = stepper.backward(stepper.channels(controls), final, cotangent, 0.3, never)
    difference = (8 * (objective(1e-3) - objective(-1e-3)) - objective(2e-3) + objective(-2e-3)) / 12e-3
    assert np.vdot(gradient, direction).real == pytest.approx(difference, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(("scheme", "steps"), [(StormerVerlet, 40_000), (Splitting, 200)])
def test_detuned_rabi_oscillation(scheme, steps):
    drive, detuning, duration = 0.11 - 0.07j, 0.2, 30.0
    system = system_from(np.diag([0, detuning]), [np.array([[0, 1], [0, 0]])], np.diag([0, 1]))
    final, leakage = propagate(scheme(system, duration, steps), lambda t: np.full((*t.shape, 1), drive), np.eye(2, 1))
    rabi = np.hypot(2 * abs(drive), detuning)
    contrast = (2 * abs(drive) / rabi) ** 2
    assert abs(final[1, 0]) ** 2 == pytest.approx(contrast * np.sin(rabi * duration / 2) ** 2, abs=1e-7)
    assert leakage == pytest.approx(contrast * (1 - np.sinc(rabi * duration / np.pi)) / 2, abs=1e-5)


@pytest.mark.parametrize("amplitude", [1e-6, 0.1, 3.0, 100.0])
@pytest.mark.parametrize("ladders", [False, True])
def test_implicit_stages_are_solved_to_rounding(amplitude, ladders):
    """Also where h‖S‖/2 is far above 1, and a Neumann series diverges."""
    random = np.random.default_rng(2)
    drift, operators, guard = random_matrices(random, 6, 2)
    if ladders:  # S then links two sides, and the solver takes its shorter way
        drift, operators = drift.real, normal(random, 2, 6, 6) * [np.eye(6, k=1), np.eye(6, k=3)]
    controls, initial, a = amplitude * normal(random, 2, 2, 2), normal(random, 6, 2), 0.25
    start, middle, end = (hamiltonian(drift, operators, sample) for sample in controls.reshape(4, 2)[:3])
    u, v = initial.real, -initial.imag
    w = np.linalg.solve(np.eye(6) - a * middle.imag, v + a * middle.real @ u)
    u = np.linalg.solve(np.eye(6) - a * end.imag, u + a * (start.imag @ u - (start + end).real @ w))
    expected = u - 1j * (w + a * (middle.real @ u + middle.imag @ w))
    final, _ = propagate(StormerVerlet(system_from(drift, operators, guard), 2 * a, 1), controls, initial)
    assert np.linalg.norm(final - expected) < 1e-12 * np.linalg.norm(expected)


def test_splitting_is_exact_for_a_diagonal_drift_at_any_step():
    energies = np.array([0.0, 31.0, -977.0])
    stepper = Splitting(system_from(np.diag(energies), [np.eye(3, k=1)], np.eye(3)), 5.0, 1)
    final, _ = propagate(stepper, np.zeros((1, 6, 1)), np.eye(3))
    np.testing.assert_allclose(final, np.diag(np.exp(-5j * energies)), atol=1e-11)


@both
def test_polling_between_stretches_changes_nothing(scheme, monkeypatch):
    random = np.random.default_rng(3)
    stepper, initial = scheme(system_from(*random_matrices(random, 4, 1)), 1, 25), normal(random, 4, 2)
    samples = stepper.channels(normal(random, stepper.grid.length, len(stepper.grid.offsets), 1))
    polls, results = [], []
    for work in (1e9, 1):
        monkeypatch.setattr(integrator, "_WORK_BETWEEN_POLLS", work)
        final, leakage = stepper.forward(samples, initial, lambda: polls.append(1))
        results.append((final, leakage, stepper.backward(samples, final, initial, 1.0, never)))
    assert len(polls) == 1 + 25
    for whole, pieces in zip(*results, strict=True):
        np.testing.assert_allclose(pieces, whole, rtol=1e-13)


def test_controls_of_the_wrong_shape_never_reach_a_kernel():
    with pytest.raises(ValueError, match=r"expected the shape \(3, 6, 1\)"):
        Splitting(system_from(np.eye(2), [np.eye(2)], np.eye(2)), 1, 3).channels(np.zeros((2, 6, 1)))
