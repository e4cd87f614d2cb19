import pickle
from math import tau

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from support import PAIR, problem_of, random_pulse

from qctrl_cli.controls import Samples, Splines, Waveform
from qctrl_cli.model.drives.transfer import as_played, as_start


@st.composite
def waveforms(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.integers(1, 4)), draw(st.integers(3, 14))
    coefficients = random.normal(size=shape) + 1j * random.normal(size=shape)
    return Splines("d", random.uniform(5, 80), 0.0, random.uniform(-3, 3, shape[0]), coefficients, draw(st.booleans()))


@given(waveforms())
def test_envelopes_are_scipys_quadratic_splines(waveform):
    knots = (np.arange(waveform.splines + 3) - 2) * waveform.duration / (waveform.splines - 2)
    times = np.linspace(0, waveform.duration, 57)
    np.testing.assert_allclose(
        waveform.envelopes(times), BSpline(knots, waveform.coefficients.T, 2)(times).T, atol=1e-12
    )


@given(waveforms(), st.integers(1, 200), st.sampled_from([(0.0,), (0.0, 0.5), (0.43, 0.39, 0.92)]))
def test_grid_sampling_is_evaluation_and_pull_back_is_its_adjoint(waveform, steps, offsets):
    step = waveform.duration / steps
    times = (np.arange(steps)[:, None] + offsets) * step
    np.testing.assert_allclose(waveform.on_grid(step, steps, offsets), waveform(times), atol=1e-11)
    sampler, probe = waveform.sampler(step, steps, offsets), np.exp(1j * times**2)
    forward = np.vdot(probe, sampler.sample(waveform.coefficients))
    assert np.vdot(sampler.pull_back(probe), waveform.coefficients).real == pytest.approx(forward.real, abs=1e-9)


@given(waveforms())
def test_peak_is_the_maximum_over_all_times(waveform):
    sampled = abs(waveform.on_grid(waveform.duration / 400_000, 400_001)).max()
    assert sampled * (1 - 1e-9) <= waveform.peak <= sampled * (1 + 1e-6)
    assert abs(waveform.within(sampled / 2).on_grid(waveform.duration / 400_000, 400_001)).max() <= sampled / 2


def test_vector_order_is_drive_carrier_part_spline():
    blank = problem_of(PAIR).shape
    pulse = blank.with_vector(np.arange(56.0))
    assert pulse.waveforms[0].coefficients[1, 2] == 16 + 23j
    assert pulse.waveforms[1].coefficients[0, 0] == 28 + 35j
    assert pulse.vector.tolist() == list(range(56))


def test_another_rotating_frame_keeps_the_laboratory_signal():
    pulse, times = random_pulse(problem_of(PAIR)), np.linspace(0, 40, 99)
    moved = as_played(problem_of(PAIR, "qudit.a.rotating_frequency=4.9"), pulse, "pulse")
    for old, new in zip(pulse.waveforms, moved.waveforms, strict=True):
        np.testing.assert_allclose(
            new(times) * np.exp(1j * tau * 4.9 * times), old(times) * np.exp(1j * tau * 5.05 * times), atol=1e-11
        )


def test_a_start_is_stretched_with_its_area_kept():
    pulse = random_pulse(problem_of(PAIR))
    stretched = as_start(problem_of(PAIR, "gate.duration=80", "controls.splines=12"), pulse, "pulse")
    times = np.linspace(0, 40, 31)
    np.testing.assert_allclose(
        2 * stretched.waveforms[1].envelopes(2 * times), pulse.waveforms[1].envelopes(times), atol=1e-13
    )


def test_splines_and_samples_are_both_waveforms_and_the_released_constructor_makes_splines():
    splines = Waveform("d", 10.0, 0.0, np.zeros(1), np.ones((1, 7), complex))
    samples = Samples.like(splines, np.ones(5), 0.0, 10.0)
    assert type(splines) is Splines and isinstance(samples, Waveform) and not isinstance(samples, Splines)
    assert (splines.intervals, samples.splines) == (5, 5)
    times = np.linspace(0.1, 9.9, 23)
    for waveform in (splines, pickle.loads(pickle.dumps(samples))):
        joined = np.zeros_like(waveform.jacobian(times))
        for rows, places, block in waveform.derivatives(times):
            joined[np.ix_(rows, places)] = block
        np.testing.assert_array_equal(joined, waveform.jacobian(times))
