"""An export for another instrument than the spec's reports what that instrument does, and says how to fix it."""

import json
import re
import shlex
from dataclasses import replace
from math import tau
from pathlib import Path

import numpy as np
import openpulse
import pytest
import qutip
from support import write

import qctrl_cli
from qctrl_cli.results.pulse_writer import write_pulse

# The qubit is 150 MHz from the oscillator, where holding a sample weakens the tone and interpolating does not.
SPEC = """
qudit = [{ name = "my q", frequency = 5.15, guard_levels = 0 }]
gate = { name = "x", duration = 32, virtual_z = true }
controls = { max_amplitude = 0.03 }
[instrument]
rate = 1
lo = 5
full_scale = 0.05
"""


def played_in_qutip(samples, interpolates, virtual_z):
    """Give the infidelity of samples at 1 GS/s, in GHz, in the frame of the oscillator."""
    times, a = (np.arange(3200) + 0.5) / 100, qutip.destroy(2)
    values = np.sinc(times[:, None] - 0.5 - np.arange(32)) @ samples if interpolates else samples[times.astype(int)]
    d = qutip.coefficient(tau * np.append(values, 0), tlist=np.arange(3201) / 100, order=0)
    hamiltonian = qutip.QobjEvo([tau * 0.15 * a.dag() * a, [a, d], [a.dag(), d.conj()]])
    final = qutip.propagator(hamiltonian, 32, options={"atol": 1e-10, "rtol": 1e-10, "nsteps": 10**7, "max_step": 0.01})
    target = np.diag([1, np.exp(1j * (virtual_z - tau * 0.15 * 32))])[:, ::-1]
    return 1 - abs(np.vdot(target, final.full()) / 2) ** 2


@pytest.mark.parametrize(
    ("extra", "flags", "interpolates"),
    [
        ("", ["--model=opx1000-mw"], True),
        ('reconstruction = "hold"', ["--model=opx1000-lf", "--reconstruction=interpolate"], True),
        ('reconstruction = "interpolate"', ["--model=opx+"], False),
        ('reconstruction = "interpolate"', ["--format=qblox"], False),
    ],
)
def test_the_figure_is_that_of_the_named_instrument_and_the_advice_works(extra, flags, interpolates, qctrl):
    qctrl("optimize", write("x.toml", SPEC + extra))
    done = qctrl("export", "x.h5", "-o", "out.json", "--json", *flags)
    written = json.loads(Path("out.json").read_text())["waveforms"].values()
    i, q = (np.array(part.get("samples") or part["data"]) for part in written)
    top = 0.5 if flags[0] in ("--model=opx+", "--model=opx1000-lf") else 1
    truth = played_in_qutip(0.05 / top * (i + 1j * q), interpolates, done.json["virtual_z_rad"]["my q"])
    assert truth > 1e-3 and done.json["infidelity"] == pytest.approx(truth, rel=0.02)
    assert "misses its goal" in done.err and all(warning in done.err for warning in done.json["warnings"])

    advice = shlex.split(re.search("optimize again with (.*)", done.err)[1])
    assert qctrl("optimize", "x.toml", "--force", *advice).code == 0
    done = qctrl("export", "x.h5", "-o", "out.json", "--json", *flags)
    assert done.json["infidelity"] < 1.1e-4 and not done.err


@pytest.mark.parametrize(
    ("extra", "flags", "words", "fixed"),
    [
        ("", "--model=opx1000-lf --reconstruction=hold", "normally interpolates", "--model=opx+ --reconstruction=hold"),
        ("", "--model=opx+ --bits=20", "has only 16 bits", "--model=opx+"),
        ("", "--rate=1.001", "optimized for another value", "--rate=1.000001"),
        ("", "--bits=3", "rounded or padded", ""),
        ("", "--full-scale=0.08", "is 0.08 here and 0.05 in the spec", "--full-scale=0.05"),
        ('model = "opx1000-lf"', "--model=opx1000-lf-amplified", "was given for opx1000-lf", "--model=opx1000-lf"),
    ],
)
def test_no_flag_contradicts_the_spec_or_the_model_unnoticed(extra, flags, words, fixed, qctrl):
    qctrl("optimize", write("x.toml", SPEC + extra))
    assert words in qctrl("export", "x.h5", "-o", "out.csv", *flags.split()).err
    done = qctrl("export", "x.h5", "-o", "out.csv", *fixed.split())
    assert (done.code, done.err) == (0, "")


def test_an_image_of_the_dac_that_the_simulation_drops_gets_a_warning(solved, qctrl):
    command = "export", solved("x_gate"), "-o", "out.csv", "--intermediate-frequency=5GHz"
    assert "has an image at 5.45 GHz" in qctrl(*command, "--rate=10.45").err
    assert "image" not in qctrl(*command, "--rate=25").err


def test_python_gets_the_warning_even_for_a_pulse_that_had_missed_its_goal():
    result = qctrl_cli.optimize(write("x.toml", SPEC))
    strict = replace(result, spec=result.spec.with_overrides(["optimizer.target_infidelity=1e-15"]))
    assert "is much worse" in strict.export("out.json", model="opx1000-mw")["warnings"][-1]


def test_every_export_states_the_phases_of_idle_neighbours(qctrl):
    chip = "qudit = [{ frequency = 5, guard_levels = 0 }, { frequency = 5.2, guard_levels = 0 }]"
    write("chip.toml", chip)
    each = 'device = "chip.toml"\ngate = { name = "x", duration = 20, virtual_z = true }\nsweep.gate.qudits = "each"'
    done = qctrl("sweep", write("each.toml", each), "-o", "runs", "--set=controls.max_amplitude=0.05")
    assert done.code == 0, done.err
    result = qctrl_cli.read_pulse(path := Path("runs/task-000000.h5"))
    write_pulse(path, replace(result, virtual_z=result.virtual_z | {"q1": 0.25, "q9": -0.5}))
    flags = "-o", "out.qasm", "--rate=2", "--full-scale=0.2", "--json"

    alone = qctrl("export", path, *flags).json
    assert (alone["frame_shift_rad"]["q1"], alone["frame_shift_applied"]) == (-0.25, ["q0"])
    assert 'shift the frames of qudit "q1" by -0.25 rad' in Path("out.qasm").read_text()

    assert qctrl("export", "runs", *flags).json["gates"]["x_q0"]["frame_shift_applied"] == ["q0", "q1"]
    text = Path("out.qasm").read_text()
    assert "shift_phase(d1_q1_frame, -0.25);" in text and 'shift the frames of qudit "q9" by 0.5 rad' in text
    assert 'shift the frames of qudit "q1"' not in text and openpulse.parse(text).statements
