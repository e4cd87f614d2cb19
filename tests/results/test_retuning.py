"""A pulse that is moved to other oscillators, or that stands beside other gates, must stay the same gate."""

import json
import re
from math import remainder, tau
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qctrl_cli
from qctrl_cli.controls import Output
from qctrl_cli.export.oscillators import retuned

SHIFTS = st.floats(-0.12, 0.12)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(SHIFTS, SHIFTS, SHIFTS, st.sampled_from([None, 0.4]))
def test_retuned_samples_bring_the_same_spectrum(move, old_digital, new_digital, bandwidth):
    times = np.arange(80) + 0.5
    samples = np.exp(-(((times - 40) / 8) ** 2) + 1j * tau * 0.03 * times)
    frequencies = 5.03 + np.linspace(-0.05, 0.05, 11)

    def arriving(values, lo, digital):
        """Holding gives a sinc around the analog oscillator, the filter a Gaussian, and the gain is 1 at `lo`."""

        def line(offset):
            return np.sinc(offset) * 2 ** (-((offset / (bandwidth or np.inf)) ** 2) / 2)

        spectrum = np.exp(-1j * tau * np.outer(frequencies - lo, times)) @ values
        return spectrum * line(frequencies - lo + digital) / line(digital)

    moved = retuned(samples, Output(1.0, 5.0, old_digital, bandwidth=bandwidth), 5.0 + move, new_digital)
    expected = arriving(samples, 5.0, old_digital)
    np.testing.assert_allclose(arriving(moved, 5.0 + move, new_digital), expected, atol=1e-4 * abs(expected).max())


def test_a_neighbours_frame_shift_does_not_depend_on_the_frame_of_the_target():
    """A neighbour that is hardly coupled only idles, whichever frame its identity was asked for in."""
    spec = {
        "qudit": [{"name": name, "frequency": 5 + 0.213 * place, "guard_levels": 0} for place, name in enumerate("ab")],
        "coupling": [{"qudits": ["a", "b"], "exchange": 1e-5}],
        "gate": {"name": "x", "qudits": ["a"], "duration": 20, "idle": "neighbours", "virtual_z": True},
        "controls": {"max_amplitude": 0.05},
    }
    for frame in ("rotating", "lab"):
        result = qctrl_cli.optimize(spec, overrides=[f"gate.frame={frame}"])
        assert abs(remainder(result.virtual_z["b"], tau)) > 1
        assert result.export("x.csv", rate=2)["frame_shift_rad"]["b"] == pytest.approx(0, abs=1e-4)


def test_a_flux_gate_shifts_the_frame_on_which_only_another_gate_plays(qctrl):
    qubit = {"qudit": [{"name": "q", "frequency": 5, "guard_levels": 0}], "controls": {"max_amplitude": 0.05}}
    qctrl_cli.optimize(qubit | {"gate": {"name": "x", "duration": 20}}, "x.h5")
    by_flux = {"gate": {"name": "s", "duration": 20, "virtual_z": True}, "drive": [{"type": "flux"}]}
    shift = remainder(-qctrl_cli.optimize(qubit | by_flux, "s.h5").virtual_z["q"], tau)
    assert abs(shift) > 0.01
    command = "export", "x.h5", "s.h5", "--rate=1", "--full-scale=0.1", "--json"

    assert qctrl(*command, "-o", "gates.qasm").json["gates"]["s_q"]["frame_shift_applied"] == ["q"]
    written = re.search(r"defcal s_q .*shift_phase\(d0_q_frame, (.*?)\)", Path("gates.qasm").read_text(), re.DOTALL)
    assert float(written[1]) == pytest.approx(shift)

    qctrl(*command, "-o", "gates.json", "--format=qblox")
    library = json.loads(Path("gates.json").read_text())["library"]
    assert library["gates"]["s_q"]["programs"] == {
        "q@q": f"set_ph_delta {round(1e9 * shift / tau) % 10**9}\nupd_param 20\n",
        "q_flux": "play 0,1,20\n",
    }
    assert [own["settings"]["mod_en_awg"] for own in library["sequencers"].values()] == [True, False]
