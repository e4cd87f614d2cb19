"""Exponentials, a bias tee and the real-time filter, against the same chain in scipy.signal."""

from math import tau

import laboratory_chain
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import signal
from support import QUBIT, problem_of, random_pulse

from qctrl_cli.controls.distortions import in_series, step_of
from qctrl_cli.errors import InputError
from qctrl_cli.spec import dump_spec, parse_spec

FLUX = QUBIT + '[[drive]]\nname = "z"\ntype = "flux"\n'
TERMS = 'instrument.exponentials=[{amplitude=0.2, time=3}, {amplitude="-10%", time="0.1 us"}]'
FILTER = "instrument.filter={feedforward=[0.9, -0.7, 0.1], feedback=[1.2, -0.3]}"


@pytest.mark.parametrize("bias_tee", [None, 100, 20_000])
@pytest.mark.parametrize("bandwidth", [None, 0.4])
def test_a_flux_arrives_as_through_scipy_during_the_gate_and_after_it(bias_tee, bandwidth):
    keys = {"rate": 2, "high_pass": bias_tee, "bandwidth": bandwidth}
    problem = problem_of(FLUX, TERMS, FILTER, *(f"instrument.{key}={value}" for key, value in keys.items() if value))
    pulse, step = random_pulse(problem, 0.2), 0.005
    sent = np.pad(problem.line.output(0).sent(pulse.waveforms[0]).real, (0, 60))
    times = step * (np.arange(-600, 9000) + 0.5)
    expected = laboratory_chain.held(signal.lfilter([0.9, -0.7, 0.1], [1, -1.2, 0.3], sent), 2, times, 0, bandwidth)
    line = laboratory_chain.line_of([(0.2, 3), (-0.1, 100)], bias_tee)
    expected = laboratory_chain.filtered(expected, times, *line)
    arriving = problem.line.arriving(pulse).on_grid((step, len(times), (-599.5,)))[:, 0, 0]
    # Without a bandwidth, scipy joins the points across each jump by a line.
    np.testing.assert_allclose(arriving, expected, atol=(1e-5 if bandwidth else 2e-4) * abs(expected).max())


def test_a_microwave_is_filtered_after_the_digital_mixer_and_distorted_at_lo():
    keys = "instrument.rate=1", "instrument.intermediate_frequency=0.1", "instrument.bandwidth=0.4"
    problem = problem_of(QUBIT, TERMS, FILTER, *keys)
    pulse, times = random_pulse(problem, 0.2), 0.01 * np.arange(-300, 3000)
    waves = np.exp(0.1j * tau * np.arange(50))
    mixed = np.pad(problem.line.output(0).sent(pulse.waveforms[0]), (0, 30)) * waves
    sent = signal.lfilter([0.9, -0.7, 0.1], [1, -1.2, 0.3], mixed) / waves
    line = laboratory_chain.line_of([(0.2, 3), (-0.1, 100)])
    expected = laboratory_chain.filtered(laboratory_chain.held(sent, 1, times, 0.1, 0.4), times, *line)
    arriving = problem.line.arriving(pulse).on_grid((0.01, len(times), (-300.0,)))[:, 0, 0]
    np.testing.assert_allclose(arriving, expected, atol=2e-5 * abs(expected).max())


EXPONENTIALS = strategies.lists(
    strategies.tuples(strategies.floats(-0.5, 0.5), strategies.sampled_from([2, 40, 500])), max_size=3
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(EXPONENTIALS, EXPONENTIALS, strategies.sampled_from([None, 500, 20_000]))
def test_lines_in_series_multiply_even_where_their_times_are_equal(first, second, bias_tee):
    s = 1j * np.geomspace(1e-5, 10, 30)
    lines = laboratory_chain.line_of(first, bias_tee), laboratory_chain.line_of(second)
    expected = np.prod(
        [np.polyval(numerator, s) / np.polyval(denominator, s) for numerator, denominator in lines], axis=0
    )
    step = in_series(step_of(first, bias_tee), step_of(second, None))
    np.testing.assert_allclose(sum(amplitude * s / (s + rate) for amplitude, rate in step), expected, atol=2e-4)


@pytest.mark.parametrize("grid", [(0.1, 200, (0.2, 0.8)), (0.3, 10, (5.5,)), (0.3, 10, (90.5,))])
def test_the_gradient_is_the_adjoint(grid):
    problem = problem_of(QUBIT, TERMS, FILTER, "instrument.rate=1", "instrument.intermediate_frequency=0.1")
    chain, vector = problem.chain(grid), random_pulse(problem, 0.2).vector
    trace = chain.forward(vector)
    gradient = np.random.default_rng(1).normal(size=(2, *trace[-1].shape, 2)) @ [1, 1j]
    expected = (gradient.conj() * trace[-1]).real.sum(axis=(1, 2, 3))
    np.testing.assert_allclose(chain.pull_back(trace, gradient) @ vector, expected, rtol=1e-10)


def test_the_keys_are_written_back_exactly():
    spec = problem_of(FLUX, TERMS, FILTER, "instrument.rate=1", "drive.z.high_pass=50 ns", "drive.z.net_zero=true").spec
    assert parse_spec(dump_spec(spec), origin="dump") == spec
    assert spec.instrument.model_copy(update={"rate": 2}).exponentials == spec.instrument.exponentials


def test_the_output_of_the_filter_fits_the_full_scale():
    keys = "instrument.rate=1", "instrument.full_scale=0.03", "instrument.filter={feedforward=[1.5, -0.5]}"
    problem = problem_of(FLUX, *keys, "controls.shape=samples")
    sent = problem.line.output(0).sent(problem.within_limits(random_pulse(problem, 5)).waveforms[0]) / tau
    assert 0.029 < abs(signal.lfilter([1.5, -0.5], 1, sent)).max() < 0.03


@pytest.mark.parametrize(
    ("spec", "override", "message"),
    [
        (FLUX, "instrument.exponentials=[{amplitude=3, time=40}]", 'did you mean "3 %"'),
        (FLUX, "instrument.exponentials=[{amplitude=0.03, time=4e-8}]", 'did you mean "4e-08 s"'),
        (FLUX, "instrument.exponentials=[{amplitude=0.03}]", "time is missing"),
        (FLUX, "instrument.exponentials=[[0.03, 40]]", "expected a table such as"),
        (FLUX, "instrument.high_pass=20", 'did you mean "20 us"'),
        (FLUX, "instrument.filter={feedbak=[0.5]}", 'did you mean "feedback"'),
        (FLUX, "instrument.filter={feedback=[1, 0.9]}", "is unstable"),
        (FLUX, "instrument.filter={feedforward=[0]}", "only zeros"),
        (FLUX + "range = [0, 0.1]\n", "drive.z.net_zero=true", "both signs"),
        (QUBIT, "drive.q.net_zero=true", "is for a real control"),
        (QUBIT, "drive.q.high_pass=20us", "is for a real control"),
    ],
    ids=range(11),
)
def test_faults_are_named(spec, override, message):
    with pytest.raises(InputError, match=message):
        problem_of(spec, "instrument.rate=1", override)
