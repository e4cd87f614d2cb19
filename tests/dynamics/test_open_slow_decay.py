"""Leaps of the closed system with decay between them, against the splitting that `mesolve` has been compared with."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from stepping import controls_at, normal, propagate, random_system

from qctrl_cli.dynamics import open_slow_decay
from qctrl_cli.dynamics.open_slow_decay import ShortLeaps, SlowDecaySplitting
from qctrl_cli.dynamics.open_splitting import OpenSplitting
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.matrix import Matrix


@pytest.mark.parametrize("is_turned", [False, True])
def test_leaps_converge_to_the_lindblad_equation(is_turned):
    random = np.random.default_rng(2)
    system, initial = random_system(random, 9, 0.002), normal(random, 81, 2)
    exact, leakage = propagate(OpenSplitting(system, 1, 600), controls_at, initial)
    steppers = (SlowDecaySplitting(replace(system, is_turned=is_turned), 1, steps) for steps in (301, 1204))
    runs = [propagate(stepper, controls_at, initial) for stepper in steppers]
    coarse, fine = (np.linalg.norm(final - exact) / np.linalg.norm(exact) for final, _ in runs)
    assert fine < coarse / 12 and fine < 1e-5
    assert runs[1][1] == pytest.approx(leakage, rel=1e-3)
    assert runs[0][0][::10].sum(axis=0) == pytest.approx(initial[::10].sum(axis=0), abs=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([3, 9]), st.integers(1, 3), st.integers(1, 40), st.booleans())
def test_the_gradient_equals_finite_differences_over_several_windows(seed, size, columns, steps, is_turned):
    random = np.random.default_rng(seed)
    scheme = ShortLeaps if seed % 2 else SlowDecaySplitting
    stepper = scheme(replace(random_system(random, size, 0.1), is_turned=is_turned), 0.3, steps)
    initial, cotangent = normal(random, 2, size**2, columns)
    controls, direction = normal(random, 2, steps, len(stepper.grid.offsets), 2)

    def objective(shift):
        final, leakage = propagate(stepper, controls + shift * direction, initial)
        return np.vdot(cotangent, final).real + 0.3 * leakage

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(open_slow_decay, "_ENTRIES_IN_A_WINDOW", 2 * initial.size)
        difference = (8 * (objective(1e-3) - objective(-1e-3)) - objective(2e-3) + objective(-2e-3)) / 12e-3
        samples = stepper.channels(controls)
        afresh = stepper.backward(samples, initial, cotangent, 0.3, lambda: None)
        stepper.forward(samples, initial, lambda: None)
        remembered = stepper.backward(samples, initial, cotangent, 0.3, lambda: None)
    assert np.vdot(afresh, direction).real == pytest.approx(difference, rel=1e-6, abs=1e-7)
    assert np.array_equal(afresh, remembered)


@pytest.mark.parametrize("stride", [1, 12, 40])
def test_a_trajectory_has_the_states_after_every_stride(stride, monkeypatch):
    monkeypatch.setattr(open_slow_decay, "_ENTRIES_IN_A_WINDOW", 100)
    random = np.random.default_rng(3)
    system, initial = random_system(random, 3, 0.01), normal(random, 9, 2)
    ours, theirs = (
        np.concatenate(list(each.trajectory(each.channels(np.ones((120, 6, 2))), initial, stride, lambda: None)))
        for each in (SlowDecaySplitting(system, 0.5, 120), OpenSplitting(system, 0.5, 120))
    )
    assert ours.shape == theirs.shape and abs(ours - theirs).max() < 2e-3


def test_a_copy_for_another_rank_gives_the_same_states():
    random = np.random.default_rng(4)
    stepper, initial = ShortLeaps(random_system(random, 3, 0.1), 0.7, 21), normal(random, 9, 2)
    own = propagate(stepper, controls_at, initial)[0]
    assert np.array_equal(propagate(pickle.loads(pickle.dumps(stepper)), controls_at, initial)[0], own)


@pytest.mark.parametrize("time", [0.01, -0.2, 30.0])
def test_the_map_of_the_decay_is_the_exponential(time):
    lowering, identity = np.diag(np.sqrt([1.0, 2, 3]), 1), np.eye(2)
    jumps = [np.kron(lowering, identity), 0.3j * np.kron(np.eye(4), [[0, 1], [0.5, 0]])]
    empty, one = Matrix.diagonal(np.zeros(8)), np.eye(8)
    losses = [jump.conj().T @ jump / 2 for jump in jumps]
    generator = sum(np.kron(jump, jump.conj()) for jump in jumps)
    generator = generator - sum(np.kron(loss, one) + np.kron(one, loss.T) for loss in losses)
    ours = OpenSystem(8, empty, [], empty, [*map(Matrix.from_array, jumps)]).decay(time)
    assert ours.array == pytest.approx(scipy.linalg.expm(time * generator), abs=1e-12)
