from pathlib import Path

import pytest
import tomli
from support import write

from qctrl_cli import InputError
from qctrl_cli.spec import Spec, dump_spec, load_spec, load_sweep, parse_spec
from qctrl_cli.spec.chip import device_file as chip

# a - b - c in a row; c and d share the coupler k; e stands alone.
CHIP = """[[qudit]]
name = "a"
frequency = 5.0
[[qudit]]
name = "b"
frequency = 5.1
anharmonicity = -0.3
[[qudit]]
name = "c"
frequency = 5.2
[[qudit]]
name = "k"
frequency = 6.5
essential_levels = 1
[[qudit]]
name = "d"
frequency = 5.3
[[qudit]]
frequency = 5.4
[[coupling]]
qudits = ["b", "a"]
exchange = 0.001
[[coupling]]
qudits = ["c", "k"]
exchange = 0.002
[[coupling]]
qudits = ["k", "d"]
exchange = 0.003
[[coupling]]
qudits = ["b", "c"]
exchange = 0.004
"""
DRIVES = """[[drive]]
qudit = "a"
max_amplitude = 0.01
[[drive]]
qudit = "b"
max_amplitude = 0.02
crosstalk = { a = 0.1, c = 0.2 }
"""
SPEC = 'device = "parts/chip.toml"\n[gate]\nname = "cz"\nqudits = ["c", "b"]\nduration = 100\n'


def written(chip_text=CHIP, more=""):
    Path("lab/parts").mkdir(parents=True, exist_ok=True)
    write("lab/parts/chip.toml", chip_text)
    return write("lab/spec.toml", SPEC + more)


@pytest.mark.parametrize(
    ("overrides", "names", "exchanges"),
    [
        ([], "b c", [0.004]),
        (["gate.idle=[a]"], "a b c", [0.001, 0.004]),
        (["gate.qudits=[d,c]"], "c k d", [0.002, 0.003]),
        (["gate.idle=[d]"], "b c k d", [0.002, 0.003, 0.004]),
        (["gate.qudits=[a,c]", "gate.idle=[b]"], "a b c", [0.001, 0.004]),
        (["gate.qudits=[q5]", "gate.name=x"], "q5", []),
    ],
)
def test_only_the_gates_part_is_simulated(overrides, names, exchanges):
    spec = load_spec(written(), overrides)
    assert [qudit.name for qudit in spec.qudits] == names.split()
    assert [coupling.exchange for coupling in spec.couplings] == exchanges
    assert Path("lab/parts/chip.toml").absolute() in map(Path, spec.files)
    Path("lab/parts/chip.toml").unlink()
    assert parse_spec(dump_spec(spec), origin="alone") == spec


def test_the_part_is_the_spec_that_one_would_write():
    tables = tomli.loads(CHIP)
    gate = tomli.loads(SPEC)["gate"]
    by_hand = Spec.model_validate({"qudit": tables["qudit"][1:3], "coupling": tables["coupling"][3:], "gate": gate})
    as_dict = {"device": Path("lab/parts/chip.toml"), "gate": gate}
    part = load_spec(written())
    assert part == Spec.model_validate(as_dict) == load_spec(as_dict)
    # The surroundings shift its frequencies, so they belong to the problem.
    assert by_hand != part and by_hand == part.model_copy(update={"surroundings": None})


def test_overrides_and_the_specs_own_tables_reach_the_chip():
    own = '[[qudit]]\nname = "b"\nself_kerr = 0.25\n[[coupling]]\nqudits = ["c", "b"]\ncross_kerr = 1e-4\n'
    path = written(CHIP + "[instrument]\nrate = 1\nbandwidth = 0.4\n", own + "[instrument]\nrate = 2\n")
    spec = load_spec(path, ["qudit.c.t1=80us", "coupling.3.exchange=5MHz", "qudit.a.t1=9us"])
    assert [(it.frequency, it.self_kerr, it.t1) for it in spec.qudits] == [(5.1, 0.25, None), (5.2, 0, 8e4)]
    assert [(it.exchange, it.cross_kerr) for it in spec.couplings] == [(0.005, 1e-4)]
    assert (spec.instrument.rate, spec.instrument.bandwidth) == (2, 0.4)
    write("other.toml", CHIP.replace("5.2", "5.25"))
    assert load_spec(path, ["qudit.c.t1=80us", "device=other.toml"]).qudits[1].frequency == 5.25


def test_drives_and_noise_go_with_their_qudits():
    noise = "".join(f'[[noise]]\nparameter = "frequency"\nqudit = "{name}"\nwidth = 1e-3\n' for name in "ac")
    spec = load_spec(written(CHIP + DRIVES, noise))
    assert [(it.name, it.crosstalk) for it in spec.drives] == [("b", {"c": 0.2})]
    assert [it.qudit for it in spec.noise] == ["c"]
    assert spec.notes == ("noise.0: is left out, as a is not simulated; gate.idle would add it",)
    own = '[[drive]]\nqudit = "b"\ncarriers = [0]\n'
    (drive,) = load_spec(written(CHIP + DRIVES, own), ["gate.qudits=[a,b]"]).drives
    assert (drive.name, drive.max_amplitude, drive.carriers) == ("b", 0.02, (0,))


def test_a_file_that_the_chip_names_lies_beside_it():
    path = written(CHIP + '[[drive]]\nqudit = "c"\noperator = "op.txt"\n')
    write("lab/parts/op.txt", "0 1 0 0\n0 0 2 0\n0 0 0 3\n0 0 0 0\n")
    assert load_spec(path).drives[0].operator.largest == 3


@pytest.mark.parametrize(
    ("chip_text", "more", "overrides", "message"),
    [
        (CHIP, "", ["gate.qudits=[b,z]"], 'spec.toml: --set gate.qudits: lab/parts/chip.toml has no qudit "z"'),
        (CHIP, 'idle = ["aa"]', [], 'spec.toml:6: gate.idle: lab/parts/chip.toml has no qudit "aa"; did you mean "a"'),
        (
            CHIP,
            "",
            ["gate.qudits=[c,a]"],
            "c and a are not coupled in lab/parts/chip.toml, where c is coupled to d, b;",
        ),
        (CHIP, "", ["gate.qudits=default"], 'say which qudits of lab/parts/chip.toml, as in ["b", "a"]'),
        (CHIP, "", ["qudit.z.t1=9us"], 'there is no qudit "z"'),
        (CHIP, "", ["qudit.d.t1=soon"], "spec.toml: --set qudit.d.t1: "),
        (CHIP, "", ["device=nowhere.toml"], "nowhere.toml: no such file"),
        (CHIP, "", ["device=3"], "device: expected a file name"),
        (CHIP, 'device = "x"', [], "spec.toml:6: gate.device: unknown key; a chip is named above the first table"),
        (CHIP, '[[qudit]]\nname = "z"', [], "spec.toml:7: qudit.z.name: must be that of a qudit of lab/parts/chip"),
        (CHIP, '[[qudit]]\nname = "d"\nt1 = true', [], "lab/spec.toml:8: qudit.d.t1: "),
        (CHIP.replace("5.3", '"5 ns"'), "", [], "lab/parts/chip.toml:17: qudit.d.frequency: "),
        (CHIP.replace("frequency = 5.2", ""), "", [], "lab/parts/chip.toml:8: qudit.c.frequency: is missing"),
        (CHIP.replace('"k", "d"', '"k", "z"'), "", [], "chip.toml:27: coupling.2.qudits: lab/parts/chip.toml has no"),
        (CHIP.replace('"b", "a"', '"c", "b"'), "", [], "chip.toml:29: coupling.3: an earlier coupling has the same"),
        (CHIP + '[[qudit]]\nname = "a"', "", [], "chip.toml:32: qudit.a: an earlier qudit has the same name"),
        (CHIP + DRIVES, "", ["gate.qudits=[c,d]"], "chip.toml:32: drive: none acts on c or k or d"),
        (CHIP + DRIVES.replace("c = ", "z = "), "", [], "chip.toml:38: drive.1.crosstalk: "),
        (CHIP + "[gate]", "", [], "chip.toml:32: gate: has no place in a device's file"),
        (CHIP + "x = y", "", [], "lab/parts/chip.toml:32: is not valid TOML"),
        ("qudit = 5", "", [], "chip.toml:1: qudit: expected tables"),
        ("", "", [], "spec.toml:1: device: lab/parts/chip.toml has no [[qudit]]"),
    ],
    ids=lambda value: "chip" if isinstance(value, str) and value.startswith("[[q") else None,
)
def test_a_problem_is_named_once_with_its_own_file_and_line(chip_text, more, overrides, message):
    with pytest.raises(InputError) as refusal:
        load_spec(written(chip_text, more), overrides)
    assert message in str(refusal.value) and "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("word", "lists"),
    [("pairs", [["b", "a"], ["c", "d"], ["b", "c"]]), ("each", [["a"], ["b"], ["c"], ["d"], ["q5"]])],
)
def test_a_sweep_goes_over_the_pairs_or_the_qubits(word, lists):
    path = written(more=f'[sweep]\n"gate.qudits" = "{word}"\n"qudit.d.t1" = ["9 us"]\n')
    sweep = load_sweep(path, ["gate.name=identity"])
    specs = [sweep.spec(task) for task in range(sweep.count)]
    assert [list(spec.gate.qudits) for spec in specs] == sweep.lists["gate.qudits"] == lists
    assert {qudit.t1 for spec in specs for qudit in spec.qudits if qudit.name == "d"} == {9000}
    assert load_spec(path).gate.qudits == ("c", "b")
    with pytest.raises(InputError, match="`qctrl sweep` runs it"):
        load_spec(path, ["gate.qudits=default"])


@pytest.mark.parametrize(
    ("entry", "message"),
    [('"gate.qudits" = "pair"', 'did you mean "pairs"'), ('device = ["a", "b"]', "cannot be swept")],
)
def test_a_bad_sweep_of_a_chip_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_sweep(written(more=f"[sweep]\n{entry}\n"))


def test_a_large_chip_is_read_once_for_a_sweep(monkeypatch):
    qudits = "".join(f"[[qudit]]\nfrequency = {5 + n / 1e4}\n" for n in range(1000))
    couplings = "".join(f'[[coupling]]\nqudits = ["q{n}", "q{n + 1}"]\nexchange = 0.002\n' for n in range(999))
    sweep = load_sweep(written(qudits + couplings, '[sweep]\n"gate.qudits" = "pairs"\n'))
    Path("lab/parts/chip.toml").unlink()
    monkeypatch.delattr(chip.Layout, "__init__")
    assert [(it.name, it.frequency) for it in sweep.spec(998).qudits] == [("q998", 5.0998), ("q999", 5.0999)]
