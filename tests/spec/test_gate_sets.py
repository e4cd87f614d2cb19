"""A swept `gate` is a gate set, whose entries share the keys of [gate]."""

import pytest

from qctrl_cli.batch.ranking import ranked
from qctrl_cli.errors import InputError
from qctrl_cli.spec import load_sweep

CHIP = {
    "qudit": [{"name": name, "frequency": 5 + 0.1 * place, "self_kerr": 0.3} for place, name in enumerate("ab")],
    "coupling": [{"qudits": ["b", "a"], "exchange": 0.003}],
}
ENTRIES = [{"name": "sx", "qudits": "each"}, {"name": "cz", "qudits": "pairs", "duration": 200}]


def gates(shared, entries, overrides=()):
    sweep = load_sweep(CHIP | {"gate": shared, "sweep": {"gate": entries}}, overrides)
    return [sweep.spec(task).gate for task in range(sweep.count)]


@pytest.mark.parametrize("target", [{}, {"name": "x"}, {"from_state": "0", "to_state": "1"}])
def test_each_entry_expands_and_keeps_the_shared_keys(target):
    found = gates(target | {"duration": 20, "virtual_z": True}, ENTRIES, ["gate.basis=dressed"])
    assert [(gate.name, gate.qudits, gate.duration) for gate in found] == [
        ("sx", ("a",), 20),
        ("sx", ("b",), 20),
        ("cz", ("b", "a"), 200),
    ]
    assert all(gate.virtual_z and gate.basis == "dressed" for gate in found)


def test_plain_entries_share_keys_too_but_replace_a_whole_gate():
    entries = [{"name": "cz", "duration": 100}]
    assert gates({"basis": "dressed"}, entries)[0].basis == "dressed"
    assert gates({"name": "cphase", "angle": 1, "basis": "dressed"}, entries)[0].basis == "bare"


@pytest.mark.parametrize(
    ("entries", "overrides", "words"),
    [
        (ENTRIES, ["gate.name=x"], "this key is swept"),
        ([{"name": "x", "qudits": "each", "matrix": [[0, 1], [1, 0]]}], [], "only one target"),
        ([{"name": "x", "qudits": "each", "duraton": 3}], [], "did you mean"),
        (["x"], [], "gate"),
    ],
)
def test_a_faulty_set_is_refused(entries, overrides, words):
    with pytest.raises(InputError, match=words):
        gates({"duration": 20}, entries, overrides)


def test_two_gates_on_one_qubit_are_ranked_apart():
    run = {"qudits": ["a"], "status": "goal-met", "finished": True}
    runs = [
        run | {"values": {"gate": {"name": name}, "optimizer.seed": seed}, "infidelity": infidelity}
        for name, seed, infidelity in (("sx", 1, 1e-5), ("sx", 2, 9e-5), ("x", 1, 5e-5))
    ]
    assert [run["infidelity"] for run in ranked(runs)] == [5e-5, 1e-5]
