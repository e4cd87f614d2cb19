"""Pulses behind slow lines. Their exports are played through scipy.signal, once and twice, and simulated here."""

from dataclasses import replace
from math import tau

import h5py
import laboratory_chain
import numpy as np
import pytest
from qutip_model import Device, infidelity
from scipy import signal
from support import CONFIGS, QUBIT, X_GATE, problem_of, random_pulse, write

import qctrl_cli

FLUX_CZ = CONFIGS / "flux_cz.toml"
LINE = ['instrument.exponentials=[{amplitude=0.03, time="40 ns"}]', "instrument.high_pass=20us"]
NUMERATOR, DENOMINATOR = laboratory_chain.line_of([(0.03, 40)], 20_000)
INVERSE = signal.bilinear(DENOMINATOR, NUMERATOR, 1)
FILTER = f"instrument.filter={{feedforward={INVERSE[0].tolist()}, feedback={(-INVERSE[1][1:]).tolist()}}}"
NET_ZERO = ["drive.z.net_zero=true", "drive.z.range=[-0.2, 0.2]"]
STEP = 0.01


def exported(result):
    result.export("out.csv")
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    return table[:, 1] + 1j * table[:, 2]


def operation(spec, times, duration, controls):
    """Split steps, with the controls' propagators at `times`, and with the drift undone outside 0 to `duration`."""
    device = Device(spec)
    energies, vectors = np.linalg.eigh((device.lab - device.rotation).full())

    def free(time):
        return vectors * np.exp(-1j * time * energies) @ vectors.conj().T

    half, total = free(STEP / 2), free(times[0] - STEP / 2)
    for kick in controls:
        total = half @ kick @ half @ total
    return free(duration - times[-1] - STEP / 2) @ total


def flux_gate(result, samples, taps):
    """What the samples do among the dressed states of the CZ, and its target there."""
    times, device = STEP * (np.arange(-400, 100 * (len(samples) + 120)) + 0.5), Device(result.spec)
    sent = signal.lfilter(*taps, np.pad(samples.real, (0, 130)))
    fast = np.convolve(np.repeat(np.pad(sent, (4, 0)), 100), gaussian(0.3), "same")[: len(times)]
    flux = signal.lfilter(*signal.bilinear(NUMERATOR, DENOMINATOR, 1 / STEP), fast)
    shifts = tau * 5.85 * (np.sqrt(np.cos(np.pi * flux)) - 1)
    kicks = map(np.diag, np.exp(-1j * STEP * np.outer(shifts, device.n["a"].diag())))
    vectors = np.linalg.eigh(device.lab.full())[1]
    dressed = vectors[:, abs(vectors[device.essential]).argmax(axis=1)]
    dressed = dressed * np.sign(dressed[device.essential].diagonal().real)
    achieved = dressed.conj().T @ operation(result.spec, times, len(samples), kicks) @ dressed
    return achieved, dressed.conj().T @ result.target


def gaussian(bandwidth):
    width = np.log(2) ** 0.5 / (tau * bandwidth * STEP)
    # Repeating the samples on the grid has already smoothed them by a little.
    window = signal.windows.gaussian(701, (width**2 + 1 / 12) ** 0.5)
    return window / window.sum()


@pytest.mark.parametrize(
    ("overrides", "taps", "spoils_the_next"),
    [([FILTER], INVERSE, False), (NET_ZERO, (1, 1), False), ([], None, True)],
    ids=["filter", "net zero", "neither"],
)
def test_a_cz_behind_an_overshoot_and_a_bias_tee_plays_as_reported(overrides, taps, spoils_the_next):
    result = qctrl_cli.optimize(FLUX_CZ, overrides=[*LINE, *overrides])
    samples, twice = exported(result), result.figures.twice_infidelity
    assert result.status.is_met and result.infidelity < 1e-4
    assert (twice > 8e-4) == any("twice in a row" in note for note in result.notes) == spoils_the_next
    if taps is None:
        return
    achieved, target = flux_gate(result, samples, taps)
    assert infidelity(achieved, target) == pytest.approx(result.infidelity, rel=0.01)
    achieved, target = flux_gate(result, np.tile(samples, 2), taps)
    assert infidelity(achieved, target @ target) == pytest.approx(twice, rel=0.01)


def test_a_microwave_tail_counts_on_both_sides_of_the_gate_and_beside_an_ideal_drive():
    drives = "[[drive]]\nrate = 1\nbandwidth = 0.08\nexponentials = { amplitude = 0.1, time = 4 }\n"
    spec = write("q.toml", QUBIT + drives + '[[drive]]\nname = "ideal"\n')
    start = qctrl_cli.optimize(spec, overrides=["optimizer.max_iterations=1"])
    given = random_pulse(problem_of(spec.read_text()), 0.05)
    result = qctrl_cli.simulate(replace(start, pulse=given)).result
    times, a = STEP * (np.arange(-1500, 7000) + 0.5), Device(result.spec).a["q"].full()
    sent = laboratory_chain.held(given.waveforms[0](np.arange(20) + 0.5), 1, times, bandwidth=0.08)
    drive = laboratory_chain.filtered(sent, times, *laboratory_chain.line_of([(0.1, 4)]))
    drive += np.where((times > 0) & (times < 20), given.waveforms[1](times), 0)
    kicks = (
        np.cos(STEP * abs(d)) * np.eye(2) - 1j * STEP * np.sinc(STEP * abs(d) / np.pi) * (d * a + (d * a).conj().T)
        for d in drive
    )
    expected = infidelity(operation(result.spec, times, 20, kicks), result.target)
    assert result.infidelity == pytest.approx(expected, abs=2e-6) and abs(result.figures.tail_share) > 1e-3
    assert infidelity(result.unitary, result.target) == pytest.approx(expected - result.figures.tail_share, abs=2e-6)


def test_a_small_tail_is_no_reason_to_miss_the_goal():
    """An echo after 30 ns turns the qubit by 3e-3 rad, whatever the pulse."""
    echo = f"instrument.filter={{feedforward={[1, *[0] * 29, 0.002]}}}"
    result = qctrl_cli.optimize(X_GATE, overrides=["instrument.rate=1", echo])
    assert result.status.is_met and result.iterations < 20


@pytest.mark.parametrize("shape", ["splines", "samples"])
@pytest.mark.parametrize("seed", range(3))
def test_net_zero_holds_with_the_limits_and_after_rounding(shape, seed):
    drive = '[[drive]]\ntype = "flux"\nrange = [-0.01, 0.03]\nmax_slew = 0.008\nnet_zero = true\n'
    keys = "instrument.rate=1", "instrument.full_scale=0.05", "instrument.bits=9", f"controls.shape={shape}"
    problem = problem_of(QUBIT + drive, *keys)
    pulse = problem.shape.with_vector(
        (random_pulse(problem, 0.2, seed).vector + 0.1) * problem.shape.free_coefficients(zero_at_ends=True)
    )
    sent = problem.line.output(0).sent(problem.within_limits(pulse).waveforms[0]).real / tau
    assert np.round(sent / 0.05 * 256).sum() == 0 and sent.any()
    assert sent.min() >= -0.01 and sent.max() <= 0.03 and abs(np.diff(sent, prepend=0, append=0)).max() <= 0.008


def test_an_unfinished_pulse_has_net_zero_too():
    qctrl_cli.optimize(FLUX_CZ, "cz.h5", overrides=[*NET_ZERO, "optimizer.max_iterations=1"])
    with h5py.File("cz.h5") as file:
        sent = file["drives/z/sent"][()].real
    assert abs(sent.sum()) < 1e-13 and abs(sent).max() > 0.1


def test_an_ideal_drive_has_no_area():
    problem = problem_of(QUBIT + '[[drive]]\ntype = "flux"\ncarriers = [0, 0.07]\nnet_zero = true\n')
    waveform = problem.within_limits(random_pulse(problem, 0.2)).waveforms[0]
    values = waveform((np.arange(20_000) + 0.5) / 1000).real
    assert abs(values.mean()) < 1e-6 * abs(values).max()
