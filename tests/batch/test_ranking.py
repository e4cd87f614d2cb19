"""A chip's gates are ranked by what would spoil them. The checks' figures are set by hand in solved files."""

import csv
import math
from dataclasses import replace
from pathlib import Path

import pytest
from support import write

import qctrl_cli
from qctrl_cli.model.result import Status
from qctrl_cli.results.pulse_writer import write_pulse

CHIP = "".join(f'[[qudit]]\nname = "q{number}"\nfrequency = 5.{number}\nguard_levels = 0\n' for number in range(4))
GATES = """
device = "chip.toml"
gate = { name = "x", duration = 30 }
controls = { max_amplitude = "30 MHz" }
sweep = { "gate.qudits" = "each" }
"""
FIGURES = [
    {"sensitivity": {"q0.amplitude": 2e-3, "q0.frequency": 3e-3}},
    {},  # as an earlier release wrote it
    {"sensitivity": {"q2.amplitude": 1e-3}, "beyond_model": {"transmons": math.nan, "neighbours": 4e-2}},
    {"sensitivity": {"q3.amplitude": 9e-3}, "beyond_model": {"transmons": 2e-4}, "skipped_checks": ("neighbours",)},
]


def change(task, **fields):
    path = Path(f"runs/task-00000{task}.h5")
    write_pulse(path, replace(qctrl_cli.read_pulse(path), **fields))


@pytest.fixture
def runs(qctrl):
    write("chip.toml", CHIP)
    assert qctrl("sweep", write("gates.toml", GATES), "-o", "runs", "--jobs=1").code == 0
    for task, figures in enumerate(FIGURES):
        change(task, **{"sensitivity": {}, "beyond_model": {}, "skipped_checks": ()} | figures)


def test_gates_are_ranked_by_their_worst_check_but_a_missed_goal_comes_first(runs, qctrl):
    outcome = qctrl("collect", "runs", "--json").json
    assert outcome["worst"] == [2, 3, 0, 1]
    assert [run.get("worst_sensitivity") for run in outcome["runs"]] == [3e-3, None, 1e-3, 9e-3]
    assert outcome["runs"][2]["beyond_model"] == {"transmons": None, "neighbours": 4e-2}
    change(1, status=Status.MISSED)
    assert qctrl("collect", "runs", "--json").json["worst"] == [1, 2, 3, 0]


def test_the_table_and_the_csv_file_name_each_worst_figure_and_its_cause(runs, qctrl):
    done = qctrl("collect", "runs", "--csv=runs.csv")
    header, *rows = [line.split() for line in done.out.splitlines()]
    assert header[-2:] == ["sensitivity", "beyond_model"]
    assert rows[1][-2:] == ["-", "-"]
    assert rows[2][-4:] == ["1.00e-03", "(q2.amplitude)", "4.00e-02", "(neighbours)"]
    assert "worst: q2 (task 2); q3 (task 3); q0 (task 0)" in done.out
    assert "Checks were skipped for task 3," in done.err
    table = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert [row["worst_sensitivity_cause"] for row in table] == ["q0.frequency", "", "q2.amplitude", "q3.amplitude"]
    assert [row["worst_beyond_model"] for row in table] == ["", "", "0.04", "0.0002"]
    assert qctrl("collect", "runs", "--csv=runs.csv").code == 0  # it knows its own file
