"""What the part of a chip keeps of the rest, and the keys that a real chip needs."""

import numpy as np
import pytest
import tomli
from support import write

from qctrl_cli import InputError
from qctrl_cli.spec import Coupling, Gate, Qudit, Spec, dump_spec, load_spec, load_sweep, parse_spec


def qudit(name, frequency, more=""):
    return f'[[qudit]]\nname = "{name}"\nfrequency = {frequency}\nanharmonicity = -0.2\n{more}\n'


def coupling(first, second, term="exchange = 0.002"):
    return f'[[coupling]]\nqudits = ["{first}", "{second}"]\n{term}\n'


# The row is far - left - a - b - k - right - j - beyond, where k and j are couplers.
CHIP = (
    qudit("far", 4.7)
    + qudit("left", 4.9)
    + qudit("a", 5.0)
    + qudit("b", 5.2)
    + qudit("k", 6.4, "essential_levels = 1")
    + qudit("right", 5.1)
    + qudit("j", 6.6, "essential_levels = 1")
    + qudit("beyond", 5.3)
    + coupling("far", "left")
    + coupling("left", "a")
    + coupling("a", "b")
    + coupling("b", "k", "exchange = 0.06")
    + coupling("k", "right", "exchange = 0.06")
    + coupling("right", "j", "exchange = 0.06")
    + coupling("j", "beyond", "exchange = 0.06")
)
GATE = '[gate]\nname = "cz"\nqudits = ["a", "b"]\nduration = 100\n'
DRIVES = '[[drive]]\nqudit = "b"\ngain = "0.9+0.1j"\ncrosstalk = { a = 0.1, left = 0.2, beyond = 0.3 }\n'
EACH = '[[noise]]\nparameter = "{}"\nqudit = "each"\nwidth = 1e-3\n'


def on_chip(*overrides, chip=CHIP, more=""):
    write("chip.toml", chip)
    spec = load_spec(write("spec.toml", 'device = "chip.toml"\n' + GATE + more), overrides)
    assert parse_spec(dump_spec(spec), origin="dump") == spec
    return spec


def names(tables):
    return " ".join(table.name for table in tables)


def test_the_surroundings_reach_one_coupling_beyond_the_neighbours():
    spec = on_chip()
    assert (names(spec.qudits), names(spec.surroundings.qudits)) == ("a b", "far left k right j")
    assert len(spec.surroundings.couplings) == 5
    assert {qudit.self_kerr for qudit in spec.surroundings.qudits} == {0.2}
    assert (spec.neighbours, spec.has_idle_neighbours) == (("left", "right"), False)
    assert on_chip("gate.idle=[left]").neighbours == ("right",)


def test_only_a_strongly_coupled_qudit_gets_a_note():
    (note,) = on_chip().notes
    assert "k is not simulated, though it shifts b by about 3 MHz" in note
    assert not on_chip("gate.idle=[k]").notes


def test_a_spec_beside_its_neighbours_is_the_one_that_lists_them():
    spec = on_chip("gate.idle=neighbours", chip=CHIP + DRIVES)
    assert spec.has_idle_neighbours and names(spec.qudits) == "a b"
    larger = spec.beside("right", "left")
    listed = on_chip("gate.idle=[right,left]", "qudit.a.rotating_frequency=5.1", chip=CHIP + DRIVES)
    assert names(larger.qudits) == "a b right left k"
    assert sorted(larger.qudits, key=repr) == sorted(listed.qudits, key=repr)
    assert sorted(larger.couplings, key=repr) == sorted(listed.couplings, key=repr)
    assert (larger.gate, larger.drives) == (listed.gate, listed.drives)
    assert (larger.drives[0].crosstalk, larger.drives[0].gain) == ({"a": 0.1, "left": 0.2}, 0.9 + 0.1j)
    assert (larger.neighbours, names(larger.surroundings.qudits)) == ((), "far j")
    assert spec.beside("right").beside("left").neighbours == ()


def test_operators_and_guard_states_grow_with_a_neighbour():
    operator = np.kron(np.eye(4), np.diag([1, 2, 3], 1))
    more = f'[[drive]]\nqudit = "b"\noperator = {operator.tolist()}\n[guard]\nstates = {{ "2,0" = 3 }}\n'
    larger = on_chip(more=more).beside("left")
    assert np.array_equal(larger.drives[0].operator.array, np.kron(operator, np.eye(4)))
    assert larger.guard.states == {"2,0,0": 3, "2,0,1": 3}


def test_a_neighbour_between_two_frames_ends_the_rotating_wave_approximation():
    chip = CHIP.replace(coupling("a", "b"), coupling("a", "b", "cross_kerr = 1e-3")) + coupling("left", "b")
    spec = on_chip(chip=chip)
    assert spec.beside("right").has_rotating_wave and not spec.beside("left").has_rotating_wave


def test_a_dump_can_be_put_beside_its_neighbours():
    stored = parse_spec(dump_spec(on_chip()), ["gate.idle=neighbors"], origin="pulse")
    assert stored.has_idle_neighbours and stored.describes_laboratory
    assert stored.beside("left") == on_chip().beside("left")


def test_the_specs_own_qudits_serve_as_the_device():
    path = write("own.toml", CHIP + GATE + 'idle = "neighbours"\n')
    spec = load_spec(path)
    assert spec == on_chip("gate.idle=neighbours") == parse_spec(dump_spec(spec), origin="dump")
    assert not spec.describes_laboratory
    tables = tomli.loads(CHIP)
    assert spec == Spec(
        qudits=[Qudit(**keys) for keys in tables["qudit"]],
        couplings=[Coupling(**keys) for keys in tables["coupling"]],
        gate=Gate(name="cz", qudits=["a", "b"], duration=100, idle="neighbours"),
    )


def test_a_stored_spec_keeps_the_neighbours_that_it_drives(pair):
    spec = pair.load("gate.name=x", "gate.qudits=[q5]")
    overrides = ["gate.idle=neighbours"]
    for changed in (spec.with_overrides(overrides), parse_spec(dump_spec(spec), overrides, origin="pulse")):
        assert (changed.drives, changed.neighbours) == (spec.drives, ())
        assert "adds no neighbour" in changed.notes[0]
        assert parse_spec(dump_spec(changed), origin="dump") == changed


def test_a_qudit_may_be_named_like_the_words():
    chip = CHIP.replace("left", "neighbours").replace('"far"', '"each"')
    spec = on_chip("gate.idle=[neighbours,each]", chip=chip, more=EACH.format("frequency"))
    assert (names(spec.qudits), spec.has_idle_neighbours) == ("each neighbours a b", False)
    assert [source.qudit for source in spec.noise] == ["each"]


def test_a_fault_in_the_surroundings_has_its_line():
    with pytest.raises(InputError, match=r"^chip\.toml:6: qudit\.left\.frequency: is missing"):
        on_chip(chip=CHIP.replace("frequency = 4.9\n", ""))


@pytest.mark.parametrize("device", ['device = "chip.toml"\n', CHIP], ids=["device file", "own qudits"])
def test_each_follows_the_gate_through_a_sweep(device):
    write("chip.toml", CHIP)
    text = device + GATE + 'idle = "neighbours"\n' + EACH.format("frequency") + EACH.format("amplitude")
    sweep = load_sweep(write("sweep.toml", text + '[sweep]\n"gate.qudits" = "pairs"\n'))
    for task, pair in enumerate(sweep.lists["gate.qudits"]):
        assert [(source.qudit, source.points) for source in sweep.spec(task).noise] == [(name, 3) for name in pair * 2]
    assert sweep.count == 5 and "beyond" in sweep.device["qudit"]


def test_each_skips_the_amplitude_of_an_undriven_qudit():
    spec = on_chip(chip=CHIP + DRIVES, more=EACH.format("amplitude"))
    assert [(source.qudit, source.points) for source in spec.noise] == [("b", 9)]


def test_transmons_are_the_anharmonic_qudits(pair):
    spec = pair.load("model.transmons=true", "qudit.q3.anharmonicity=-49MHz", "qudit.q5.self_kerr=50MHz")
    assert [spec.is_transmon(qudit) for qudit in spec.qudits] == [True, False]
    assert not spec.has_rotating_wave and not pair.load().is_transmon(spec.qudits[0])
    assert pair.load("model.transmons=true", "model.rotating_wave=true").has_rotating_wave


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["gate.idle=Neighbour"], 'write idle = "neighbours"'),
        (["drive.gain=0"], "gain: is zero"),
        (["drive.type=flux", "drive.gain=1j"], "gain: is complex"),
        (["model.transmons=true", "hamiltonian.drift={size=4,entries=[]}"], "transmons: has no effect"),
        (["gate.idle=neighbours", "hamiltonian.drift={size=4,entries=[]}"], "list the idle ones by name"),
    ],
)
def test_what_cannot_be_meant_is_refused(single, overrides, message):
    assert message in single.refusal(*overrides)
