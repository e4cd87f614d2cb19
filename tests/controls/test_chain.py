from math import tau

import laboratory_chain
import numpy as np
import pytest
from support import PAIR, problem_of, random_pulse

from qctrl_cli.controls import (
    Chain,
    CounterRotation,
    Crosstalk,
    CrosstalkPath,
    FluxCurve,
    FluxTuning,
    Gain,
    Line,
    Mixer,
    Output,
    Pulse,
    Response,
    Samples,
)
from qctrl_cli.controls.chain import delayed, times_of

PROBLEM = problem_of(PAIR + '[[drive]]\nqudit = "a"\n[[drive]]\nqudit = "b"\ntype = "flux"\ncarriers = [0, 0.1]\n')
SPLINES = random_pulse(PROBLEM)
LO, TIMES, FREQUENCIES = 5.1, np.linspace(0, 40, 2001), np.linspace(0, 12, 2401)
# An overshoot of 20% that decays in 2 ns, and a low-pass of the second order with a delay of 1.5 ns.
STEP = Response(True, tuple(TIMES), tuple(3 + 0.6 * np.exp(-TIMES / 2)))
S21 = Response(
    False, tuple(FREQUENCIES), tuple(0.1 * np.exp(-1.5j * tau * FREQUENCIES) / (1 + 1j * FREQUENCIES / 0.2) ** 2)
)
CURVE = FluxCurve.idling_at(tau * 5.3, tau * 5.9, 0.3)
CROSSTALK = Crosstalk([CrosstalkPath(0, 2, 0.1 - 0.2j, 0.8), CrosstalkPath(1, 3, 0.3), CrosstalkPath(1, 0, 0.1)], 4)
MIRROR = CounterRotation(np.array([3.0, 0.0]), np.array([True, False]))
LINES = {
    "ideal": Line(),
    "mixer": Line((), (Mixer(np.array([0.7, 0.0])),)),
    "gain": Line((), (Gain(np.array([0.9 + 0.3j, 1.1])),)),
    "counter-rotation": Line((), (MIRROR,)),
    "hold": Line((Output(0.5, LO), Output(1.2))),
    "one ideal drive": Line((None, Output(1.0))),
    "digital mixing": Line((Output(1.0, LO, 0.13), None)),
    "interpolation": Line((Output(1.0, LO, -0.1, True), Output(2.0, interpolates=True))),
    "bandwidth": Line((Output(1.0, LO, 0.1, bandwidth=0.3), Output(1.0, bandwidth=0.2))),
    "response": Line((Output(1.0, LO, 0.1, response=S21), Output(1.0, response=STEP))),
    "crosstalk": Line((), (CROSSTALK,)),
    "flux curve": Line((), (FluxTuning({1: CURVE}),)),
    "all": Line(
        (Output(1.0, LO, 0.1, True, 0.4, STEP), Output(2.0, bandwidth=0.3, response=S21)),
        (CROSSTALK, FluxTuning({1: CURVE, 3: CURVE})),
    ),
}
GRID = 0.4, 100, (0.1, 0.6, 0.45)


def as_samples(pulse):
    return Pulse(
        tuple(Samples.like(it, np.zeros(40), it.rotating_frequency, 40).imitating(it) for it in pulse.waveforms)
    )


@pytest.mark.parametrize("pulse", [SPLINES, as_samples(SPLINES)], ids=["splines", "samples"])
@pytest.mark.parametrize("name", LINES)
def test_a_window_is_a_part_of_the_whole_signal(name, pulse):
    signal, (step, _, offsets) = LINES[name].signal(pulse), GRID
    whole = signal.on_grid(GRID)
    for first, length in ((0, 7), (41, 1), (33, 30), (95, 5)):
        window = signal.on_grid(delayed((step, length, offsets), first))
        np.testing.assert_allclose(window, whole[first : first + length], rtol=0, atol=1e-10)


@pytest.mark.parametrize("pulse", [SPLINES, as_samples(SPLINES)], ids=["splines", "samples"])
@pytest.mark.parametrize("name", LINES)
def test_pull_back_is_the_adjoint_and_keeps_batch_axes_and_precision(name, pulse):
    chain, random = Chain(LINES[name].stages(pulse), GRID), np.random.default_rng(1)
    vector, direction = pulse.vector, random.normal(size=pulse.size)
    trace = chain.forward(vector)
    probes = random.normal(size=(3, *trace[-1].shape, 2)) @ [1, 1j]
    change = (chain.forward(vector + 1e-6 * direction)[-1] - chain.forward(vector - 1e-6 * direction)[-1]) / 2e-6
    expected = [np.vdot(probe, change).real for probe in probes]
    np.testing.assert_allclose(chain.pull_back(trace, probes) @ direction, expected, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(chain.pull_back(trace, probes[0]) @ direction, expected[0], rtol=1e-6, atol=1e-7)
    single = chain.pull_back(trace, probes.astype(np.complex64))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single @ direction, expected, rtol=1e-3)


def arriving(output, grid, drive=0):
    """What was sent, and what arrives in the frame of the oscillator."""
    waveform = SPLINES.waveforms[drive]
    seen = Line((output,)).signal(Pulse((waveform,))).on_grid(grid).ravel()
    times = times_of(grid).ravel()
    return output.sent(waveform), times, seen * np.exp(-1j * (tau * output.lo - waveform.rotating_frequency) * times)


@pytest.mark.parametrize("grid", [GRID, (0.25, 160, (0.3, 0.7))], ids=["out of step", "in step"])
@pytest.mark.parametrize(("digital", "bandwidth"), [(0, None), (0.2, None), (0, 0.3), (-0.15, 0.25)])
def test_the_hold_with_digital_mixing_and_a_bandwidth(digital, bandwidth, grid):
    sent, times, seen = arriving(Output(1.0, LO, digital, bandwidth=bandwidth), grid)
    middles = np.arange(40) + 0.5
    np.testing.assert_allclose(sent, SPLINES.waveforms[0](middles) * np.exp(-1j * tau * 0.05 * middles), atol=1e-12)
    np.testing.assert_allclose(seen, laboratory_chain.held(sent, 1.0, times, digital, bandwidth), atol=3e-6)


def test_the_bandwidth_passes_half_the_power():
    assert abs(Output(100.0, LO, 0.3, bandwidth=0.3).kernel.gain) == pytest.approx(0.5**0.5, rel=1e-4)


def test_interpolation_gives_back_a_smooth_waveform():
    _, times, seen = arriving(Output(2.0, LO, 0.3, True), GRID)
    expected, inside = SPLINES.waveforms[0](times) * np.exp(-1j * tau * 0.05 * times), abs(times - 20) < 12
    np.testing.assert_allclose(seen[inside], expected[inside], atol=1e-4)


@pytest.mark.parametrize(
    ("response", "drive", "system", "delay"),
    [
        (STEP, 0, ([1.2, 0.5], [1, 0.5]), 0),
        (STEP, 1, ([1.2, 0.5], [1, 0.5]), 0),
        (S21, 1, ([1], np.polymul(*[[1 / (tau * 0.2), 1]] * 2)), 1.5),
    ],
)
def test_a_measured_response_acts_as_the_system_that_it_was_taken_from(response, drive, system, delay):
    output = Output(1.0, *((0, 0) if drive else (LO, 0.1)), bandwidth=0.4, response=response)
    sent, times, seen = arriving(output, (0.01, 4000, (0.0,)), drive)
    early = np.arange(-500, 4000) * 0.01
    before = laboratory_chain.held(sent, 1.0, early - delay, output.intermediate_frequency, 0.4)
    np.testing.assert_allclose(seen, laboratory_chain.filtered(before, early, *system)[-len(times) :], atol=3e-5)


def test_an_s21_acts_on_a_microwave_around_its_oscillator():
    band = np.linspace(3, 7, 2001)
    resonator = Response(False, tuple(band), tuple(0.01j / (1 + 1j * (band - 5.0) / 0.15)))
    sent, times, seen = arriving(Output(1.0, LO, 0.1, bandwidth=0.4, response=resonator), (0.01, 4000, (0.0,)))
    early = np.arange(-500, 4000) * 0.01
    at_resonance = laboratory_chain.held(sent, 1.0, early, 0.1, 0.4) * np.exp(1j * tau * 0.1 * early)
    expected = laboratory_chain.filtered(at_resonance, early, [1], [1 / (tau * 0.15), 1])[-len(times) :]
    np.testing.assert_allclose(seen, expected * np.exp(-1j * tau * 0.1 * times) * (1 + 0.1j / 0.15), atol=3e-5)


def test_rounding_gives_whole_codes_in_the_frame_of_the_oscillator():
    output = Output(1.0, LO, full_scale=0.05, bits=5)
    sent, times, seen = arriving(output, GRID)
    codes = sent.view(float) / (tau * 0.05 / 16)
    np.testing.assert_allclose(codes, codes.round(), atol=1e-9)
    assert abs(sent - output._replace(bits=None).sent(SPLINES.waveforms[0])).max() < tau * 0.05 / 16
    np.testing.assert_allclose(seen, sent[times.astype(int)], atol=1e-12)


def test_the_flux_curve_follows_its_formula():
    def frequency(flux):
        return 5.9 * (np.cos(np.pi * flux) ** 2 + 0.09 * np.sin(np.pi * flux) ** 2) ** 0.25

    idle, offsets = CURVE.idle / tau, np.linspace(-0.7, 0.4, 12)
    assert idle > 0 and frequency(idle) == pytest.approx(5.3)
    np.testing.assert_allclose(CURVE.shift(tau * offsets) / tau, frequency(idle + offsets) - 5.3, atol=1e-12)


def test_counter_rotation_gives_the_laboratory_drive():
    times, seen = times_of(GRID), SPLINES.signal.through(MIRROR).on_grid(GRID)
    laboratory = 2 * (SPLINES.waveforms[0](times) * np.exp(3j * times)).real
    np.testing.assert_allclose(seen[..., 0] * np.exp(3j * times), laboratory, atol=1e-13)
    np.testing.assert_allclose(seen[..., 1], SPLINES.waveforms[1](times), atol=1e-13)


def test_a_gain_multiplies_each_drive_and_its_amplitude():
    factors = np.array([0.6 + 0.8j, -2])
    before, after = SPLINES.signal, SPLINES.signal.through(Gain(factors))
    np.testing.assert_allclose(after.on_grid(GRID), before.on_grid(GRID) * factors)
    np.testing.assert_allclose(after.outline.amplitudes, before.outline.amplitudes * [1, 2])


def test_the_granule_of_rates_that_have_no_exact_float():
    assert Line((Output(1 / 33), None, Output(2.4, granularity=4))).granule() == 165
