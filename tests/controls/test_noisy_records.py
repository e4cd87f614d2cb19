"""Records with noise, made from lines that are known exactly."""

from math import tau

import numpy as np
import pytest
from scipy import signal
from support import QUBIT, problem_of, write

import qctrl_cli
from qctrl_cli.controls.stages import Reconstruction
from qctrl_cli.spec import dump_spec, parse_spec
from qctrl_cli.spec.formats.response import MeasuredResponse

FLUX = QUBIT + '[[drive]]\nname = "z"\ntype = "flux"\n[instrument]\nrate = 1\n'


def noise(size, count, seed):
    return np.random.default_rng(seed).normal(0, size, count)


def with_step(times, values, *overrides):
    np.savetxt("step.csv", np.c_[times, values], delimiter=",")
    return problem_of(FLUX, "instrument.response=step.csv", *overrides)


def modelled_step(problem, times):
    """What arrives for 400 samples of height 1."""
    stage = Reconstruction(problem.line.output(0).branches, 400)
    return stage.on((times[1] - times[0], len(times), (times[0] / (times[1] - times[0]),))).forward(
        np.ones((400, 1, 1))
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_step_is_fitted_and_its_printed_keys_give_the_same_line(seed, qctrl):
    times = np.arange(0.5, 150, 1)
    true = 1 + 0.08 * np.exp(-times / 4) - 0.03 * np.exp(-times / 35)
    problem = with_step(times, -0.3 * (true + noise(0.003, len(times), seed)))
    assert np.std(modelled_step(problem, times).ravel() - true) < 0.001
    done = qctrl("check", write("q.toml", FLUX + 'response = "step.csv"\n'))
    assert "step.csv was fitted with 2 exponentials" in done.err and "residual of 0.2" in done.out
    (keys,) = (row.strip() for row in done.out.splitlines() if "exponentials = " in row)
    pasted = problem_of(FLUX + keys)
    np.testing.assert_allclose(modelled_step(pasted, times), modelled_step(problem, times), atol=1e-12)
    assert parse_spec(dump_spec(problem.spec), origin="dump") == problem.spec


@pytest.mark.parametrize("size", [0, 0.002])
def test_a_bias_tee_is_told_from_an_overshoot(size):
    times = np.arange(0, 4000, 2.0)
    step = signal.step(signal.lti(np.polymul([1.03, 1 / 60], [1, 0]), np.polymul([1, 1 / 60], [1, 1 / 9000])), T=times)[
        1
    ]
    fit = with_step(times, step + noise(size, len(times), 1)).spec.instrument.response.fit
    assert fit.high_pass == pytest.approx(9000, rel=1e-4 + 3 * size)
    np.testing.assert_allclose(fit.exponentials, [(0.03, 60)], rtol=1e-3 + 30 * size)


@pytest.mark.parametrize("smoothing", [1, 5])
def test_a_late_and_ringing_edge_is_kept_and_its_delay_can_be_taken_out(smoothing, qctrl):
    times = np.arange(0, 300, 0.1)
    line = signal.lti(np.polymul([1.04, 1 / 25], [4]), np.polymul([1, 1 / 25], [1, 1.4, 4]))
    true = signal.step(line, T=times)[1]
    late = np.append(np.zeros(310), true[:-310])
    disturbance = np.convolve(noise(0.002, len(times), 2), np.ones(smoothing) / smoothing**0.5, "same")
    np.savetxt("step.csv", np.c_[times, late + disturbance], delimiter=",")
    refused = qctrl("check", write("q.toml", FLUX + 'response = "step.csv"\n'))
    assert refused.code == 2 and 'cable_delay = "31.' in refused.err
    problem = problem_of(FLUX, "instrument.response=step.csv", "instrument.cable_delay=31")
    error = modelled_step(problem, times).ravel() - true
    assert abs(error).max() < 0.015 and abs(error[200:]).max() < 5e-4


def test_clean_records_and_the_tables_of_pulse_files_are_used_as_they_are():
    times, frequencies = np.arange(200.0), np.linspace(4, 6, 41)
    ripple = 1 + 0.1 * np.exp(-4j * tau * frequencies)
    assert MeasuredResponse.of_record(True, times, np.round(1 + 0.03 * np.exp(-times / 9), 4)).fit is None
    assert MeasuredResponse.of_record(False, frequencies, ripple).fit is None
    rows = np.c_[times, 1 + noise(5e-4, 200, 0), 0 * times].tolist()
    kept = problem_of(FLUX + f"response = {{ step = {rows} }}").spec.instrument.response
    assert kept.fit is None and kept.values == tuple(row[1] for row in rows)


def test_a_noisy_s21_keeps_its_echo_and_loses_its_noise(qctrl):
    frequencies = np.linspace(4, 6, 801)
    true = (
        0.1
        * (1.5 - 0.1 * frequencies)
        * (1 + 0.01 * np.exp(-6j * tau * frequencies))
        * np.exp(-44j * tau * frequencies)
    )
    measured = true + noise(3e-4, 801, 0) + 1j * noise(3e-4, 801, 1)
    np.savetxt("s21.csv", np.c_[frequencies, measured.real, measured.imag], delimiter=",")
    spec = write("q.toml", QUBIT + '[instrument]\nrate = 1\nresponse = "s21.csv"\ncable_delay = "44 ns"\n')
    assert np.std(qctrl_cli.load_spec(spec).instrument.response.values - true) < 0.3 * np.std(measured - true)
    facts = qctrl("check", spec, "--json").json
    assert facts["responses"]["q"]["delay_ns"] == pytest.approx(44, abs=0.05)
    assert "s21.csv was smoothed to its noise" in facts["warnings"][0]
    result = qctrl_cli.optimize(spec, "x.h5", overrides=["optimizer.max_iterations=40"])
    titles = [axes.get_title("left") for axes in qctrl_cli.read_pulse("x.h5").plot(panels=["line"]).axes]
    assert result.infidelity < 1e-3 and titles[0] == "|S21| of q" and titles[1].startswith("Residual: 0.3")
