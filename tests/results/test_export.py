import csv
import json
import subprocess
from math import tau
from pathlib import Path

import numpy as np
import openpulse
import pytest
from openpulse import ast
from qutip_model import Device, infidelity
from support import PAIR, X_GATE, write

import qctrl_cli


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def played_in_qutip(result, table, oscillator=None, gain=1.0, sign=1):
    """Each sample is constant in the oscillator's frame, so its propagator there is one exponential."""
    device, hold = Device(result.spec), table["time_ns"][1]
    rotation = device.rotation if oscillator is None else tau * oscillator * sum(device.n.values())
    final = np.eye(np.prod(device.levels))
    for row in table:
        drive = sum(tau * gain * (row[f"{name}_i"] + 1j * sign * row[f"{name}_q"]) * a for name, a in device.a.items())
        final = (-1j * hold * (device.lab - rotation + drive + drive.dag())).expm().full() @ final
    own = sum(tau * qudit.frequency * device.n[qudit.name] for qudit in result.spec.qudits)
    played, planned = hold * len(table), result.pulse.duration
    back = (1j * (played * (own - rotation) - planned * (own - device.rotation))).expm().full()
    return infidelity(back @ final[:, device.essential], result.target)


@pytest.mark.parametrize(
    ("name", "flags", "playing"),
    [
        ("cnot", ["--rate=2.4GHz"], {}),
        ("cnot", ["--rate=1GS/s", "--granularity=16", "--lo=5.0"], {"oscillator": 5.0}),
        ("qutrit_qft", ["--rate=1.21", "--full-scale=40MHz", "--bits=6", "--flip-q"], {"gain": 0.04, "sign": -1}),
    ],
)
def test_csv_samples_give_the_reported_infidelity_in_qutip(name, flags, playing, solved, qctrl):
    reported = qctrl("export", solved(name), "--format", "csv", "-o", "out.csv", "--json", *flags).json
    table = columns("out.csv")
    assert reported["samples"] == len(table)
    assert reported["infidelity"] == pytest.approx(
        played_in_qutip(qctrl_cli.read_pulse(solved(name)), table, **playing), abs=1e-7
    )


def test_compensation_undoes_the_droop(solved, qctrl):
    command = "export", solved("qutrit_qft"), "--rate=1GHz", "-o", "out.csv", "--json"
    assert qctrl(*command).json["infidelity"] < 2e-4 < 5e-3 < qctrl(*command, "--no-compensate").json["infidelity"]


def test_quantized_and_padded_samples(solved, qctrl):
    qctrl("export", solved("x_gate"), "--rate=1", "--full-scale=50MHz", "--bits=8", "--granularity=16", "-o", "out.csv")
    table = columns("out.csv")
    assert table["time_ns"].tolist() == list(range(32))
    assert not table["q_i"][24:].any()
    assert table["q_i"].any() and not (128 * table["q_i"] % 1).any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rate=0.8GHz"], "aliases drive q"),
        (["--rate=0.8GHz"], "--lo q=4.5800GHz"),
        (["--rate=2GHz", "--lo=3.8GHz"], "aliases drive q"),
        (["--rate=2GHz", "--full-scale=5MHz"], "would clip"),
        (["--rate=2GHz", "--bits=8"], "--full-scale: is missing"),
        (["--rate=2GHz", "--full-scale=50"], 'did you mean "50 MHz"'),
        (["--rate=2GHz", "--lo=r=5GHz"], "not one of the drives"),
        (["--rate=2.4e9"], "did you mean"),
        (["--rate=1e9GHz"], "above the limit"),
        (["--rate=0"], "above zero"),
        ([], "sample rate"),
        (["--format=qblox", "--rate=2GHz", "--full-scale=50MHz"], "play 1 GHz"),
        (["--format=wav"], "no format"),
        (["--model=opx1000"], "did you mean"),
        (["--model=opx+", "--rate=2GHz"], "play 1 GHz"),
        (["--rate=1.2GHz", "--lo=4.58", "--intermediate-frequency=400MHz"], "aliases drive q"),
        (["--format=juqbox", "--rate=1"], "not samples"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(flags, message, solved, qctrl):
    done = qctrl("export", solved("swap3"), "-o", "out", *flags)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert message in done.err


def test_an_export_cannot_replace_a_pulse_file(qctrl):
    qctrl("optimize", X_GATE)
    assert qctrl("export", "x_gate.h5", "--rate=1", "-o", "x_gate.h5").code == 2
    assert qctrl("show", "x_gate.h5").code == 0


def test_juqbox_text_reads_back(solved, qctrl):
    qctrl("export", solved("swap3"), "--format=juqbox", "-o", "alpha.txt")
    result = qctrl_cli.read_pulse(solved("swap3"))
    assert qctrl_cli.simulate(result, "alpha.txt").infidelity == pytest.approx(result.infidelity, abs=1e-12)


@pytest.fixture
def mixed(qctrl):
    """A microwave drive with an awkward name and a flux drive; gives the CSV's complex samples at 1 GHz."""
    drives = '[[drive]]\nqudit = "a"\nname = "+é {1}; $x"\n[[drive]]\nqudit = "b"\ntype = "flux"\ncarriers = [0]\n'
    qctrl("optimize", write("mixed.toml", PAIR + drives), "--set=optimizer.max_iterations=2", "--set=gate.duration=42")
    qctrl("export", "mixed.h5", "--rate=1", "--full-scale=0.1", "--bits=16", "--granularity=4", "-o", "mixed.csv")
    header, *rows = csv.reader(Path("mixed.csv").read_text("utf-8").splitlines())
    assert header == ["time_ns", "'+é {1}; $x_i", "'+é {1}; $x_q", "b_flux_i", "b_flux_q"]
    return np.array(rows, float)[:, 1:].copy().view(complex).T


def value_of(node):
    match node:
        case ast.UnaryExpression():
            return -value_of(node.expression)
        case ast.BinaryExpression():
            return value_of(node.lhs) + {"+": 1, "-": -1}[node.op.name] * value_of(node.rhs)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


def test_openpulse_parses_to_the_same_samples(mixed, qctrl):
    qctrl(
        "export",
        "mixed.h5",
        "--format=openpulse",
        "--rate=1",
        "--full-scale=0.1",
        "--bits=16",
        "--granularity=4",
        "-o",
        "gate.qasm",
    )
    _, calibration, definition = openpulse.parse(Path("gate.qasm").read_text()).statements
    declared = {
        kind: [s.init_expression for s in calibration.body if isinstance(getattr(s, "type", None), kind)]
        for kind in (ast.WaveformType, ast.FrameType)
    }
    np.testing.assert_allclose(
        [[value_of(node) for node in array.values] for array in declared[ast.WaveformType]], mixed, atol=1e-12
    )
    assert [call.arguments[1].value for call in declared[ast.FrameType]] == [5.0e9, 0]
    assert [statement.expression.name.name for statement in definition.body] == [
        "set_frequency",
        "play",
        "play",
        "set_frequency",
        "shift_phase",
    ]


@pytest.mark.parametrize("rate", [1, 2])
def test_qua_loads_in_the_vendors_package(rate, mixed, qctrl):
    schema = pytest.importorskip("qm.program._qua_config_schema", reason="qm-qua is in the extra 'test'")
    qctrl("export", "mixed.h5", "--format=qua", f"--rate={rate}", "--full-scale=0.1", "-o", "qua.json")
    sections = json.loads(Path("qua.json").read_text())
    assert list(sections.pop("library")["gates"]) == ["qctrl_gate"]
    microwave, flux = sections["pulses"]
    elements = {
        "xy": {
            "mixInputs": {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 5.05e9},
            "intermediate_frequency": 0,
            "operations": {"gate": microwave},
        },
        "z": {"singleInput": {"port": ("con1", 3)}, "operations": {"gate": flux}},
    }
    controllers = {"con1": {"analog_outputs": {port: {"offset": 0.0} for port in (1, 2, 3)}}}
    offline = pytest.importorskip("qm.api.models.capabilities").ServerCapabilities.build()
    loaded = schema.load_config({"controllers": controllers, "elements": elements, **sections}, capabilities=offline)
    config = loaded.v2.logical_config if loaded.HasField("v2") else loaded.v1beta
    assert config.pulses[microwave].length == 44
    volts = [config.waveforms[config.pulses[microwave].waveforms[part]].arbitrary.samples for part in "IQ"]
    assert len(volts[0]) == 44 * rate
    if rate == 1:
        np.testing.assert_array_equal(volts, [mixed[0].real / 2, mixed[0].imag / 2])


def test_qblox_passes_the_vendors_checks_and_assembler(mixed, qctrl):
    qblox = pytest.importorskip("qblox_instruments", reason="qblox-instruments is in the extra 'test'")
    files = qctrl("export", "mixed.h5", "--format=qblox", "--full-scale=0.1", "-o", "seq.json", "--json").json["files"]
    assert files == ["seq.+é {1}; $x.json", "seq.b_flux.json"]
    cluster = qblox.Cluster("offline", dummy_cfg={1: qblox.ClusterType.CLUSTER_QCM})
    try:
        for name, samples in zip(files, mixed[:, :42], strict=True):
            sequence = json.loads(Path(name).read_text())
            cluster.module1.sequencer0.sequence(sequence)
            held = {
                waveform["index"]: waveform["data"] for waveform in cluster.module1.sequencer0.get_waveforms().values()
            }
            np.testing.assert_allclose([held[0], held[1]], [samples.real, samples.imag], atol=1e-7)
            assembler = Path(qblox.__file__).parent / "assemblers" / "q1asm_linux"
            subprocess.run([assembler, "-o", "assembled", write("program.q1asm", sequence["program"])], check=True)
    finally:
        cluster.close()
