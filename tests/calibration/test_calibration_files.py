"""The command as a batch job: its files, the counts as people save them, and what it refuses."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from practice_lab import Laboratory
from support import CONFIGS, ROOT, write

import qctrl_cli
from qctrl_cli.calibration.counts import counts_text, read_counts
from qctrl_cli.calibration.coverage import refuse_uncovered
from qctrl_cli.calibration.experiments import Experiment, Round

NOTHING = ("i", "i")
FLIPS = [("i", "i"), ("i", "x"), ("x", "i"), ("x", "x")]
ROUND = Round(2, ("a", "b"), {}, tuple(Experiment(each, None, NOTHING, 0, NOTHING) for each in FLIPS), 100, False)
CLEAN = "id,00,01,10,11\n2001,95,2,3,0\n2002,4,93,0,3\n2003,5,0,94,1\n2004,0,4,5,91\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
TABLE = [[95, 2, 3, 0], [4, 93, 0, 3], [5, 0, 94, 1], [0, 4, 5, 91]]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.replace(",", ";").replace("\n", "\r\n").replace("00;01", "0;1").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("# run of Tuesday\nID,|00>,|01>,|10⟩,n11\n" + "".join(reversed(ROWS))).encode(),
        ("," + HEADER + "".join(f"{place},{row}" for place, row in enumerate(ROWS))).replace(",0\n", ",\n").encode(),
        (
            "# id 00 01 10 11\n" + "".join(" ".join(f"{int(n):.6e}" for n in row.split(",")) + "\n" for row in ROWS)
        ).encode(),
        (HEADER.replace("\n", ",02,shots\n") + "".join(row.replace("\n", ",0,100\n") for row in ROWS)).encode(),
    ],
    ids=["clean", "spreadsheet", "utf-16", "kets", "pandas", "savetxt", "further columns"],
)
def test_counts_are_read_as_people_save_them(saved):
    Path("counts.csv").write_bytes(saved)
    counts = read_counts(Path("counts.csv"), ROUND)
    assert (counts.table.tolist(), counts.readings) == (TABLE, (2, 2))


def test_a_readout_may_tell_level_2_apart_on_one_qubit():
    rows = {
        key: dict(zip(("00", "01", "10", "11"), row, strict=True)) for key, row in zip(ROUND.ids, TABLE, strict=True)
    }
    rows["2004"] |= {"21": 6, "31": 1}
    counts = read_counts(write("counts.csv", counts_text(rows)), ROUND)
    assert (counts.readings, counts.table[3].tolist()) == ((3, 2), [0, 4, 5, 91, 0, 7])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace(ROWS[2], ""), "missing for the id 2003"),
        (CLEAN + ROWS[1], "line 6: the id 2002 is repeated from line 3"),
        (CLEAN.replace("200", "100"), "holds the counts of round 1, but round 2"),
        (CLEAN.replace("2004", "2040"), "no experiment has the id 2040"),
        (CLEAN.replace("01,10", "10,01"), "the qubits are swapped, since the first digit of an outcome must be a's"),
        (CLEAN.replace("00,01,10,11", "01,00,11,10"), "the labels 0 and 1 of b are swapped"),
        (CLEAN.replace("95,", "0.95,"), "line 2, 00: expected a whole number of shots, but got 0.95"),
        (CLEAN.replace(",3,0", ",3,-1"), "but got -1"),
        (CLEAN.replace(",93,", ",,"), "but got an empty cell"),
        (CLEAN.replace("5,0,94,1", "0,0,0,0"), "line 4: all counts are 0"),
        (CLEAN.replace("10,11", "10,ee"), "has no column for the outcome 11"),
        (CLEAN.replace("10,11", "10,1"), "two columns for the outcome 01"),
        ("".join(ROWS), "has no column named id"),
        ("", "holds no rows"),
    ],
)
def test_faulty_counts_get_a_message(text, words):
    with pytest.raises(qctrl_cli.InputError, match=f"^counts.csv: .*{words}"):
        read_counts(write("counts.csv", text), ROUND)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_calibration_goes_on_wherever_it_was_stopped(x, qctrl):
    laboratory, command = Laboratory(x, 7, size=2), ("calibrate", x, "-o", "begun", "--json")
    before, waiting = contents("begun"), qctrl(*command)
    assert (waiting.code, Path(waiting.json["round"]), contents("begun")) == (5, Path("begun/round-1"), before)
    laboratory.measure(Path("begun/round-1"))
    assert qctrl(*command).code == 5
    planned = json.loads(Path("begun/round-2/experiments.json").read_text())

    # This is the folder of a run that was killed before it had written its fit and its plan.
    Path("begun/round-1/fit.npz").unlink()
    Path("begun/round-2/experiments.json").unlink()
    assert qctrl(*command).code == 5
    assert json.loads(Path("begun/round-2/experiments.json").read_text()) == planned

    first = Path("begun/round-1/counts.csv").read_bytes()
    Path("begun/round-2/counts.csv").write_bytes(first)
    assert "holds the counts of round 1" in qctrl(*command).err
    laboratory.measure(Path("begun/round-2"))
    done = qctrl(*command)
    assert (done.code, done.json) == (0, json.loads(Path("begun/summary.json").read_text()))
    assert Path("begun/round-1/counts.csv").read_bytes() == first

    write("begun/fitted.toml", "# edited")
    before = contents("begun")
    assert "goal met" in qctrl(*command[:-1]).out and contents("begun") == before
    laboratory.measure(Path("begun/round-1"))
    assert "has changed since round 2 was planned" in qctrl(*command).err
    assert "another pulse" in qctrl("calibrate", "begun/calibrated.h5", "-o", "begun").err


def test_run_passes_the_folder_as_an_argument_and_keeps_stdout_for_the_result(x, qctrl):
    folder = "-a b; touch hit $(touch hit)"
    failing = shlex.join([sys.executable, "-c", "import sys; print('got', sys.argv[1]); sys.exit(7)"])
    failed = qctrl("calibrate", x, f"--output={folder}", "--run", failing, "--json")
    assert (failed.code, failed.out) == (1, "") and "exit code 7" in failed.err
    assert f"got {Path(folder, 'round-1').absolute()}" in failed.err and not Path("hit").exists()
    silent = qctrl("calibrate", x, f"--output={folder}", "--run", shlex.join([sys.executable, "-c", ""]))
    assert silent.code == 1 and "without writing" in silent.err

    practice = shlex.join([sys.executable, str(ROOT / "examples" / "practice_lab.py"), str(x)])
    done = qctrl("calibrate", x, f"--output={folder}", "--run", practice, "--goal", 0.01, "--json")
    assert (done.code, done.json["rounds"]) == (0, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--run", "no-such-program"], "there is no program"),
        (["--run", "'open"], "quotation marks"),
        (["--goal", "nan"], "goal: expected"),
        (["--shots", "0"], "shots: expected"),
        (["--rounds", "0"], "rounds: expected"),
        (["-o", "x.h5"], "cannot be made a folder"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(x, qctrl, options, words):
    done = qctrl("calibrate", x, "-o", "new", *options)
    assert done.code == 2 and words in done.err and not Path("new").exists()


def test_samples_are_in_ghz_even_with_a_full_scale(x):
    result = qctrl_cli.optimize(x, overrides=["instrument.full_scale=100MHz", "instrument.bits=14"])
    qctrl_cli.calibrate(result, output="folder")
    result.export("fractions.csv")
    ours, fractions = (
        np.loadtxt(name, delimiter=",", skiprows=1) for name in ("folder/round-1/gate.csv", "fractions.csv")
    )
    assert ours[:, 1:] == pytest.approx(0.1 * fractions[:, 1:], abs=1e-12)


@pytest.mark.parametrize(
    ("config", "overrides", "words"),
    [
        ("x_gate", ["gate.basis=dressed"], "drive q has no instrument"),
        ("x_gate", ["instrument.rate=1"], "gate.basis"),
        ("cnot_instrument", ["gate.frame=lab"], "gate.frame"),
        ("qutrit_qft", [], "reach only"),
        ("coupler_cz", ["instrument.rate=1"], "through a coupler"),
        ("toffoli", [], "one or two qubits"),
        ("reset", [], "not a state transfer or a reset"),
        ("fluxonium_x", [], "fluxonium is not covered"),
        ("chip/cnots", ["gate.qudits=[q0,q1]"], "neighbours in"),
    ],
)
def test_a_gate_that_is_not_covered_is_refused_with_the_reason(config, overrides, words):
    with pytest.raises(qctrl_cli.InputError, match=words):
        refuse_uncovered(qctrl_cli.load_spec(CONFIGS / f"{config}.toml", overrides), "pulse.h5")


def test_the_command_refuses_such_a_gate_and_makes_no_folder(qctrl, solved):
    done = qctrl("calibrate", solved("x_gate"), "-o", "new")
    assert done.code == 2 and "[instrument]" in done.err and not Path("new").exists()
