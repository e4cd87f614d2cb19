"""From a spec with an instrument to exported samples, which are then played by a chain that is built here."""

import shutil
from dataclasses import replace
from math import tau
from pathlib import Path

import h5py
import laboratory_chain
import numpy as np
import pytest
import qutip
from qutip_model import Device, infidelity
from support import CONFIGS, QUBIT, X_GATE, problem_of, random_pulse, write

import qctrl_cli

FLUX_CZ = CONFIGS / "flux_cz.toml"
OPTIONS = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**7, "method": "vern9"}
SAMPLED = "instrument.rate=1"


def exported(qctrl, pulse, *flags):
    done = qctrl("export", pulse, "-o", "out.csv", "--json", *flags)
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    names = [name[:-2] for name in table.dtype.names[1::2]]
    samples = {name: table[f"{name}_i"] + 1j * table[f"{name}_q"] for name in names}
    return done.json, {name: values[~np.isnan(values)] for name, values in samples.items()}


def in_qutip(result, times, terms):
    """Under (operator, coefficient at `times`) pairs; the drift is undone for the time outside the gate."""
    device = Device(result.spec)
    drift = device.lab - device.rotation
    hamiltonian = qutip.QobjEvo([drift, *map(list, terms)], tlist=times - times[0])
    final = qutip.propagator(hamiltonian, times[-1] - times[0], options=OPTIONS | {"max_step": 0.5})
    return scored(
        result, (1j * (times[-1] - result.pulse.duration) * drift).expm() * final * (-1j * times[0] * drift).expm()
    )


def scored(result, propagator):
    device = Device(result.spec)
    initial = np.eye(propagator.shape[0])[:, device.essential]
    if result.spec.gate.basis == "dressed":
        vectors = np.linalg.eigh(device.lab.full())[1]
        initial = vectors[:, abs(vectors[device.essential]).argmax(axis=1)]
        initial = initial * np.sign(initial[device.essential].diagonal().real)
    return infidelity(propagator.full() @ initial, result.target)


def tuning(flux, top, kerr, asymmetry=0.0):
    return tau * (top + kerr) * (np.cos(np.pi * flux) ** 2 + (asymmetry * np.sin(np.pi * flux)) ** 2) ** 0.25


def test_the_flux_cz_plays_as_reported(solved, qctrl):
    result, (reported, samples) = qctrl_cli.read_pulse(solved("flux_cz")), exported(qctrl, solved("flux_cz"))
    assert result.status.is_met and reported["infidelity"] == pytest.approx(result.infidelity, abs=1e-9)
    assert len(samples["z"]) == 40 and 0 <= samples["z"].real.min() < 0.14 < samples["z"].real.max() <= 0.2
    times = np.linspace(-4, 44, 2401)
    flux = laboratory_chain.held(samples["z"], 1.0, times, bandwidth=0.3).real
    shift = tuning(flux, 5.6, 0.25) - tuning(0, 5.6, 0.25)
    assert in_qutip(result, times, [(Device(result.spec).n["a"], shift)]) == pytest.approx(result.infidelity, abs=2e-7)


def test_the_cnot_with_digital_mixing_and_crosstalk_plays_as_reported(solved, qctrl):
    result = qctrl_cli.read_pulse(solved("cnot_instrument"))
    reported, samples = exported(qctrl, solved("cnot_instrument"))
    assert result.status.is_met and reported["infidelity"] == pytest.approx(result.infidelity, abs=1e-9)
    # A held sample is constant in the frame of the analog oscillator, 100 MHz below the rotating one.
    device, middles = Device(result.spec), np.arange(252) + 0.5
    first, second = (
        laboratory_chain.held(samples[name], 1.0, middles, 0.1) * np.exp(0.1j * tau * middles) for name in ("q5", "q3")
    )
    behind, final = 0.1 * tau * sum(device.n.values()), 1
    for own, other in zip(first, second, strict=True):
        drive = tau * ((own + 0.05 * other) * device.a["q5"] + (other + (0.04 - 0.03j) * own) * device.a["q3"])
        final = (-1j * (device.lab - device.rotation + behind + drive + drive.dag())).to("dense").expm() * final
    assert scored(result, (252j * behind).expm() * final) == pytest.approx(result.infidelity, abs=1e-7)


def test_flux_off_the_sweet_spot_with_a_slow_tail_crosstalk_and_free_samples(qctrl):
    record = np.linspace(0, 60, 1201)
    np.savetxt(
        "step.csv",
        np.c_[1e-9 * record, 2 + 0.06 * np.exp(-record / 6)],
        delimiter=",",
        header="time_s,volts",
        comments="",
    )
    overrides = [
        *("qudit.a.max_frequency=5.8", "qudit.a.asymmetry=0.3", "qudit.b.max_frequency=5.1", "drive.z.crosstalk.b=0.1"),
        *("instrument.response=step.csv", "controls.shape=samples", "drive.z.range=[-0.05, 0.1]", "gate.duration=44"),
        "drive.z.max_slew=0.03 Phi0/ns",
    ]
    result = qctrl_cli.optimize(FLUX_CZ, "cz.h5", overrides=overrides)
    Path("step.csv").unlink()
    flux = exported(qctrl, "cz.h5")[1]["z"].real
    assert result.status.is_met and flux.min() >= -0.05 and flux.max() <= 0.1 and abs(np.diff(flux)).max() <= 0.03
    times, grid = np.linspace(-4, 90, 4701), np.linspace(0, 0.5, 200001)
    sent = laboratory_chain.held(flux, 1.0, times, bandwidth=0.3)
    arriving, terms = laboratory_chain.filtered(sent, times, [1.03, 1 / 6], [1, 1 / 6]).real, []
    for name, share, frequency, curve in (("a", 1, 5.6, (5.8, 0.25, 0.3)), ("b", 0.1, 5.0, (5.1, 0.25))):
        idle = np.interp(-tau * (frequency + 0.25), -tuning(grid, *curve), grid)
        terms.append((Device(result.spec).n[name], tuning(idle + share * arriving, *curve) - tuning(idle, *curve)))
    assert in_qutip(result, times, terms) == pytest.approx(result.infidelity, abs=6e-6)


def test_crosstalk_reaches_an_undriven_qudit_in_another_frame():
    neighbour = '[[qudit]]\nname = "r"\nfrequency = 5.03\nguard_levels = 0\n[[drive]]\nqudit = "q"\n'
    spec = write("two.toml", QUBIT + neighbour + 'crosstalk = { r = "0.1j" }\n')
    result = qctrl_cli.optimize(spec, overrides=["gate.qudits=[q]", "optimizer.max_iterations=3"])
    device, times = Device(result.spec), np.linspace(0, 20, 2001)
    own = result.pulse.waveforms[0](times)
    pairs = (device.a["q"], own), (device.a["r"], 0.1j * own * np.exp(-0.03j * tau * times))
    terms = [*pairs, *((a.dag(), d.conj()) for a, d in pairs)]
    assert in_qutip(result, times, terms) == pytest.approx(result.infidelity, abs=1e-7)
    assert qctrl_cli.simulate(result, lab_frame=True).checks["lab_frame_infidelity"] < result.infidelity + 1e-3


def test_a_named_instrument_verifies_the_codes_that_it_exports(qctrl):
    overrides = [
        "instrument.model=opx1000-mw",
        "instrument.full_scale=60MHz",
        "instrument.bits=10",
        "instrument.lo=4.95",
    ]
    result = qctrl_cli.optimize(X_GATE, "x.h5", overrides=overrides)
    reported, samples = exported(qctrl, "x.h5")
    assert result.status.is_met and reported["infidelity"] == pytest.approx(result.infidelity, abs=1e-9)
    assert not (512 * samples["q"].view(float) % 1).any()
    with h5py.File("x.h5") as file:
        assert file.attrs["format_version"] == 2
        np.testing.assert_allclose(file["drives/q/sent"], 0.06 * samples["q"], atol=1e-15)
    assert qctrl("export", "x.h5", "-o", "x.json").code == 0 and '"pulses"' in Path("x.json").read_text()
    assert qctrl_cli.simulate("x.h5", "out.csv").infidelity == pytest.approx(result.infidelity, abs=1e-9)


@pytest.mark.parametrize("rates", [["drive.q.rate=2", "drive.z.rate=0.5"], ["drive.z.rate=1"]], ids=str)
def test_drives_may_differ_in_rate_or_stay_ideal(rates, qctrl):
    drives = '[[drive]]\n[[drive]]\nname = "z"\ntype = "flux"\n'
    result = qctrl_cli.optimize(write("q.toml", QUBIT + drives), "q.h5", overrides=rates)
    reported, samples = exported(qctrl, "q.h5")
    assert result.status.is_met and [len(samples[name]) for name in "qz"] == ([40, 10] if rates[1:] else [20, 20])
    assert qctrl_cli.simulate("q.h5", "out.csv").infidelity == pytest.approx(reported["infidelity"], abs=1e-9)


@pytest.mark.parametrize("sampling", [[], [SAMPLED, "instrument.lo=4.95", "controls.shape=samples"]], ids=str)
def test_the_slew_is_within_its_limit(sampling, qctrl):
    overrides = [*sampling, "controls.zero_at_ends=true", "gate.duration=30"]
    limit = 0.005 if sampling else 0.0016
    result = qctrl_cli.optimize(write("q.toml", QUBIT), "q.h5", overrides=[*overrides, f"controls.max_slew={limit}"])
    dense = result.pulse.waveforms[0](np.linspace(0, 30, 30001)) / tau
    slews = abs(np.diff(exported(qctrl, "q.h5")[1]["q"]) if sampling else 1000 * np.diff(dense))
    assert result.status.is_met and 0.8 * limit < slews.max() <= limit
    with h5py.File("q.h5") as file:
        assert file.attrs["format_version"] == (2 if sampling else 1)


@pytest.mark.parametrize("carriers", ["[0]", "[0, 0.1]"])
@pytest.mark.parametrize(("low", "high"), [(0, 0.03), (-0.03, 0), (-0.004, 0.03)])
def test_a_range_holds_at_every_instant(low, high, carriers):
    drive = f'[[drive]]\ntype = "flux"\nrange = [{low}, {high}]\ncarriers = {carriers}\n'
    problem = problem_of(QUBIT + drive, "controls.zero_at_ends=true")
    pulse = problem.shape.with_vector(
        random_pulse(problem, 0.2).vector * problem.shape.free_coefficients(zero_at_ends=True)
    )
    values = problem.within_limits(pulse).waveforms[0](np.linspace(0, 20, 100001)).real / tau
    assert low <= values.min() and values.max() <= high and np.ptp(values) > 0.01 and values[0] == 0


def test_a_drag_pulse_is_checked_and_improved(qctrl):
    shutil.copy(X_GATE, "x.toml")
    spec, starts = qctrl_cli.load_spec("x.toml"), np.arange(48) / 2
    phase = tau * (starts + 0.25) / 24
    drag = (1 - np.cos(phase) + 0.5j * np.sin(phase) / (24 * spec.qudits[0].self_kerr)) / (4 * 24)
    np.savetxt("drag.csv", np.c_[starts, drag.real, drag.imag], delimiter=",", header="time_ns,q_i,q_q", comments="")
    checked, device, final = qctrl_cli.simulate("x.toml", "drag.csv"), Device(spec), 1
    for drive in (tau * value * device.a["q"] for value in drag):
        final = (-0.5j * (device.lab - device.rotation + drive + drive.dag())).expm() * final
    assert scored(checked.result, final) == pytest.approx(checked.infidelity, abs=1e-8)
    for shape in ([], ["instrument.rate=2", "controls.shape=samples"]):
        result = qctrl_cli.optimize(
            "x.toml", overrides=["optimizer.initial=drag.csv", "optimizer.target_infidelity=1e-7", *shape]
        )
        assert result.status.is_met and result.history[0].infidelity < 0.03
        assert abs(result.pulse.waveforms[0](starts + 0.25) / tau - drag).max() < 0.005
    assert "samples at 2 GS/s" in qctrl("simulate", "x.toml", "--pulse=drag.csv", f"--set={SAMPLED}").err
    slow = "--set=instrument.rate=2", "--set=instrument.bandwidth=80MHz"
    assert abs(qctrl("simulate", "x.toml", "--pulse=drag.csv", "--json", *slow).json["tail_share"]) > 1e-5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_ns,r_i,r_q\n0,0,0\n12,0,0\n", "needs time_ns, q_i, q_q"),
        ("time_ns,q_i,q_q\n6,0,0\n18,0,0\n", "from 0 and in equal steps"),
        ("time_ns,q_i,q_q\n0,0,0\n12,x,0\n", "line 3"),
        ("time_ns,q_i,q_q\n0,0,\n12,0,0\n", "empty cells"),
        ("time_ns,q_i,q_q\n0,0,0\n10,0.01,0\n", "lasts 20 ns"),
    ],
)
def test_faults_in_samples_are_named(text, message, qctrl):
    done = qctrl("simulate", X_GATE, "--pulse", write("s.csv", text))
    assert done.code == 2 and message in done.err and "s.csv" in done.err


@pytest.mark.parametrize("shape", ["splines", "samples"])
def test_the_shortest_gate_has_whole_samples(shape):
    overrides = ["instrument.rate=0.8", f"controls.shape={shape}"]
    result = qctrl_cli.optimize(write("q.toml", QUBIT), overrides=overrides, shortest=True)
    assert result.status.is_met and result.pulse.duration in (10, 11.25)
    assert all(0.8 * trial.duration == round(0.8 * trial.duration) for trial in result.trials)


def test_noise_and_resuming_work_through_the_line():
    noise = '[[noise]]\nparameter = "amplitude"\nwidth = 0.004\npoints = 3\n'
    spec, overrides = (
        write("x.toml", X_GATE.read_text() + noise),
        [SAMPLED, "instrument.bandwidth=0.3", "controls.shape=samples"],
    )
    assert not qctrl_cli.optimize(spec, "x.h5", overrides=[*overrides, "optimizer.max_iterations=1"]).status.is_met
    result = qctrl_cli.optimize(spec, "x.h5", overrides=overrides, resume=True)
    assert result.status.is_met and result.figures.noise_free_infidelity < result.infidelity


def test_a_range_that_cannot_reach_the_crossing_names_one_that_can(qctrl):
    narrow = "--set=drive.z.range=[0, 0.1]"
    warning = qctrl("check", FLUX_CZ, narrow).err
    assert "cannot reach the crossing of |11> with |20>" in warning and "beyond 0.15" in warning
    assert not qctrl("check", FLUX_CZ).err
    done = qctrl("optimize", FLUX_CZ, narrow, "--set=optimizer.max_iterations=3", "--json")
    assert done.code == 3 and "cannot reach the crossing" in done.json["notes"][0]


def test_a_line_slower_than_the_gate_is_refused(qctrl):
    record = np.linspace(0, 400, 401)
    np.savetxt("slow.csv", np.c_[record, 1 - np.exp(-record / 30)], delimiter=",")
    done = qctrl("check", FLUX_CZ, "--set=instrument.response=slow.csv")
    assert done.code == 2 and "does not settle within the gate: a step takes" in done.err


def integral_of_square(result, derivative):
    values = result.pulse.waveforms[0](np.linspace(0, result.pulse.duration, 4001))
    step = result.pulse.duration / 4000
    return step * (abs(np.diff(values, derivative) / step**derivative) ** 2).sum()


def test_the_least_energy_is_near_that_of_a_square_pulse_for_every_seed():
    overrides = ["gate.duration=40", "optimizer.minimize=energy"]
    results = [qctrl_cli.optimize(X_GATE, overrides=[*overrides, f"optimizer.seed={seed}"]) for seed in range(10)]
    energies = np.array([integral_of_square(result, 0) for result in results]) / ((np.pi / 2) ** 2 / 40)
    assert all(result.status.is_met for result in results)
    assert energies.max() < 1.25 and energies.max() < 1.01 * energies.min()


def test_the_least_roughness_is_that_of_a_parabola():
    overrides = [SAMPLED, "controls.shape=samples", "optimizer.minimize=roughness"]
    result = qctrl_cli.optimize(write("q.toml", QUBIT), overrides=overrides)
    parabola = np.arange(1, 21) * np.arange(20, 0, -1)
    sent = abs(result.pulse.waveforms[0].coefficients[0])
    assert result.status.is_met
    np.testing.assert_allclose(sent, np.pi / 2 * parabola / parabola.sum(), rtol=0.02)


def test_a_wrong_gain_scales_the_flux_before_its_curve(solved, qctrl):
    result = qctrl_cli.read_pulse(solved("flux_cz"))
    leak = ["qudit.b.max_frequency=5.1", "drive.z.crosstalk.b=0.002"]

    def at_gain(gain):
        scaled = replace(result, pulse=result.pulse.with_vector(gain * result.pulse.vector))
        return infidelity(qctrl_cli.simulate(scaled, overrides=leak).result.unitary, result.target)

    flags = [f"--set={override}" for override in leak]
    scan = qctrl(
        "scan", solved("flux_cz"), *flags, "--parameter=amplitude", "--range=0.4%", "--points=2", "--json"
    ).json
    assert scan["pulses"][0]["infidelity"] == pytest.approx([at_gain(0.996), at_gain(1.004)], rel=1e-3)
    noise = ["noise.0.parameter=amplitude", "noise.0.width=1e-4", "noise.0.points=3"]
    robust = qctrl_cli.optimize(FLUX_CZ, overrides=noise)
    assert robust.status.is_met and robust.infidelity > robust.figures.noise_free_infidelity + 1e-6


def test_free_samples_stay_smooth():
    result = qctrl_cli.optimize(X_GATE, overrides=[SAMPLED, "controls.shape=samples"])
    samples = result.pulse.waveforms[0].coefficients[0]
    assert result.status.is_met and np.linalg.norm(np.diff(samples, 2)) < 0.4 * np.linalg.norm(samples)


def test_sampling_afterwards_warns_of_a_slew_that_it_breaks(qctrl):
    qctrl("optimize", write("q.toml", QUBIT), "--set=controls.max_slew=3MHz/ns", "--set=gate.duration=40")
    assert "above its max_slew" in qctrl("export", "q.h5", "--rate=2", "--lo=4.8", "--no-compensate", "-o", "q.csv").err


def test_missed_goals_name_the_bits_and_the_tail(qctrl):
    coarse = SAMPLED, "instrument.full_scale=0.2", "instrument.bits=5", "optimizer.restarts=0"
    assert "too few bits" in qctrl_cli.optimize(X_GATE, overrides=coarse).notes[0]
    slow = SAMPLED, "instrument.exponentials={amplitude=-0.09, time=30}", "controls.max_amplitude=16MHz"
    result = qctrl_cli.optimize(X_GATE, overrides=[*slow, "optimizer.restarts=0"])
    assert not result.status.is_met and "does not settle within the gate" in result.notes[0]
