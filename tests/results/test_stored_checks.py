"""What would spoil a pulse is kept in its file, and shown with the worst first."""

from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import qctrl_cli
from qctrl_cli.results.pulse_reader import read_headline
from qctrl_cli.results.pulse_writer import write_pulse

CHECKS = {
    "sensitivity": {"q.amplitude": 2e-4, "é/1.5.amplitude": 3e-3, "q.frequency": 4e-2},
    "beyond_model": {"rotating_wave": 1e-4, "transmons": 5e-2},
    "skipped_checks": ("neighbours",),
}
PHASES = {"left": 0.25, "q": -0.5, "right": 1.5}


@pytest.fixture
def stored(solved, qctrl):
    write_pulse(Path("my pulse.h5"), replace(qctrl_cli.read_pulse(solved("x_gate")), virtual_z=PHASES, **CHECKS))
    return Path("my pulse.h5")


def test_the_checks_come_back_from_the_file(stored, qctrl):
    result, shown, headline = qctrl_cli.read_pulse(stored), qctrl("show", stored, "--json").json, read_headline(stored)
    assert {key: getattr(result, key) for key in CHECKS} == CHECKS
    for keys in (shown, headline):
        assert {key: keys[key] for key in CHECKS} == CHECKS | {"skipped_checks": ["neighbours"]}
    assert headline["format_version"] == 1


def test_the_summary_puts_the_worst_first(stored, qctrl):
    shown = qctrl("show", stored).out
    assert shown.index("100 kHz off adds 4.00e-02 on q") < shown.index("1% off adds 3.00e-03 on é/1.5, 2.00e-04 on q")
    assert "5.00e-02 on true transmons, 1.00e-04 without the rotating-wave approximation" in shown
    (skipped,) = (line for line in shown.splitlines() if "not checked" in line)
    assert "neighbours" in skipped and skipped.endswith("qctrl simulate 'my pulse.h5' --budget")


def test_the_phases_of_neighbours_are_kept_apart_from_those_of_the_spec(stored, qctrl):
    result = qctrl_cli.read_pulse(stored)
    assert (result.virtual_z, result.phases.tolist()) == (PHASES, [-0.5])
    assert "left +0.250000 rad" in qctrl("show", stored).out


def test_an_altered_file_loses_its_checks(stored):
    with h5py.File(stored, "r+") as file:
        file["neighbour_virtual_z/value"][0] = 0.0
    result = qctrl_cli.read_pulse(stored)
    assert result.status == "altered" and not CHECKS.keys() & result.summary().keys()
