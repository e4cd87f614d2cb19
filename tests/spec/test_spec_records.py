"""Records that are a little inconsistent, specs that are dumped and read back, and faults that are found later."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write

from qctrl_cli.spec import Spec, load_spec

CONFIGS = sorted((Path(__file__).parents[2] / "configs").rglob("*.toml"))
CHIP = """[[qudit]]
name = "a"
frequency = 5
[[qudit]]
name = "b"
frequency = 5.2
t1 = "30 us"
t2 = "70 us"
[[drive]]
qudit = "a"
[[drive]]
qudit = "b"
max_amplitude = 0.02
"""
ON_CHIP = 'device = "chip.toml"\n[gate]\nname = "x"\nqudits = ["b"]\nduration = 40\n'


def test_t2_within_scatter_is_taken_at_its_limit(single):
    spec = single.load("qudit.t1=30us", "qudit.t2=70us")
    assert spec.qudits[0].t2 == 6e4 and "60000 ns is taken" in spec.notes[0]
    assert "by more than measurements scatter" in single.refusal("qudit.t1=30us", "qudit.t2=90us")


@pytest.mark.parametrize(("qudit", "words"), [("a", "on b, which this gate does not act on"), ("b", "qudit.b.t2: ")])
def test_a_chips_doubtful_t2_gets_one_note(qudit, words):
    write("chip.toml", CHIP)
    (note,) = load_spec(write("spec.toml", ON_CHIP), [f"gate.qudits=[{qudit}]"]).notes
    assert words in note


def test_a_flux_curve_stretches_to_the_measured_frequency(single):
    top = single.load("qudit.max_frequency=4.79")
    assert (top.qudits[0].frequency, top.qudits[0].max_frequency) == (4.8, 4.8) and "10 MHz below" in top.notes[0]
    bottom = single.load("qudit.max_frequency=6", "qudit.asymmetry=0.654")
    assert bottom.qudits[0].lowest_frequency == pytest.approx(4.8, abs=1e-12) and "lower sweet" in bottom.notes[0]
    assert "no flux gives" in single.refusal("qudit.max_frequency=4.7")
    assert "no flux gives" in single.refusal("qudit.max_frequency=6", "qudit.asymmetry=0.7")


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([3, 7, 13, 33, 4.5]), st.integers(3, 400), st.integers(6, 9))
def test_a_rate_with_few_digits_is_the_exact_one(period, count, digits):
    gate, typed = {"name": "x", "duration": period * count}, float(f"{1 / period:.{digits}g}")
    spec = load_spec({"qudit": {"frequency": 5}, "gate": gate, "drive": {"rate": typed}})
    assert spec.gate.duration == period * count
    assert spec.drives[0].rate * spec.gate.duration == pytest.approx(count, rel=1e-9)
    assert bool(spec.notes) == (spec.drives[0].rate != typed)


def test_a_duration_with_few_digits_is_the_exact_one(single):
    spec = single.load("instrument.rate=2.4", "gate.duration=40.8333")
    assert (spec.gate.duration, spec.instrument.rate) == (98 / 2.4, 2.4) and "98 samples" in spec.notes[0]
    for rate, duration in [(1, 100.01), (1, 40.0005), (0.0303, 1320), (2.4, 40.8)]:
        assert "whole number" in single.refusal(f"instrument.rate={rate}", f"gate.duration={duration}")


def test_the_least_duration_is_that_of_the_strictest_instrument(pair):
    assert pair.load("instrument.rate=1").least_duration == 0
    assert pair.load("instrument.model=qblox-qcm", "drive.q3.model=opx+").least_duration == 16


def test_specs_with_different_goals_differ(single):
    lindblad = "solver.equation=lindblad", "qudit.t1=30us"
    assert single.load(*lindblad) != single.load(*lindblad, "optimizer.target_infidelity=1e-4")
    assert single.load() == single.load("optimizer.target_infidelity=1e-4")


def assert_dumps_read_back(spec):
    assert Spec.model_validate(spec.model_dump()) == spec
    assert Spec.model_validate(spec.model_dump(mode="json")) == spec
    assert Spec.model_validate_json(spec.model_dump_json()) == spec


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_the_dump_of_every_config_reads_back(path):
    if "[gate]" in path.read_text("utf-8"):
        assert_dumps_read_back(load_spec(path))
    else:
        assert_dumps_read_back(load_spec(path.with_name("cnots.toml"), ["gate.qudits=[q0,q1]"]))


@pytest.mark.parametrize(
    "overrides",
    [
        ["gate.matrix=[[0,'1j'],[1,0]]", "drive.operator={size=4,entries=[[0,1,'1-2j']]}"],
        ["instrument.rate=1", "instrument.response=step.csv", "drive.gain=1+0.1j"],
        ["gate.states=[{from='0',to=[0.6,'0.8j']}]", "gate.duration=0.1ns", "controls.max_amplitude=2GHz"],
        ["solver.equation=lindblad", "qudit.t1=500ns"],
        [
            "qudit.max_frequency=5",
            "drive.0.qudit=q0",
            "drive.1.type=flux",
            "drive.1.range=[0, 0.2 Phi0]",
            "controls.max_amplitude=0.1Phi0",
        ],
        ["noise.0.parameter=amplitude", "noise.0.width=150%", "guard.states.3=2", "optimizer.ipopt.tol=1e-8"],
    ],
    ids=["matrices", "response", "units", "minimum", "flux", "inner tables"],
)
def test_every_kind_of_value_reads_back(single, overrides):
    write("step.csv", "time_ns,step\n" + "".join(f"{time},{1 - 0.1 * 0.5**time}\n" for time in range(20)))
    assert_dumps_read_back(single.load(*overrides))


def test_a_later_fault_has_its_file_and_line():
    write("chip.toml", CHIP)
    noise = '[[noise]]\nparameter = "frequency"\nqudit = "each"\nwidth = 1e-3\n'
    spec = load_spec(write("spec.toml", ON_CHIP + noise), ["controls.splines=9"])
    spec = spec.model_copy(update={"optimizer": spec.optimizer.model_copy(update={"seed": 1})})
    paths = [("drive", "b", "max_amplitude"), ("qudit", 0, "t1"), ("noise", 0, "width"), ("controls", "splines")]
    assert str(spec.error((path, "bad") for path in paths)).splitlines() == [
        "spec.toml has 4 problems:",
        "  chip.toml:7: qudit.b.t1: bad",
        "  chip.toml:13: drive.b.max_amplitude: bad",
        "  spec.toml: --set controls.splines: bad",
        "  spec.toml:9: noise.0.width: bad",
    ]
