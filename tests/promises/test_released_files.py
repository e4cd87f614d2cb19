"""A pulse file or a sweep's folder that a release wrote opens, whole, and resumes. `record.py` made them."""

import shutil
from math import tau
from pathlib import Path

import h5py
import numpy as np
import pytest
from promises.interface import HERE

import qctrl_cli

# The one inner name here: nothing public saves a result that was read.
from qctrl_cli.results.pulse_writer import write_pulse

pytestmark = pytest.mark.usefixtures("released_files")

FINISHED = ["plain", "missed", "noisy", "matrices", "no_frame", "virtual_z", "transfer", "shortest"]
UNFINISHED = ["plain.killed", *(f"{kind}.stopped" for kind in ("plain", "noisy", "no_frame", "virtual_z", "shortest"))]
FINISHED += ["instrument", "flux", "samples", "lindblad", "circuit", "part"]
UNFINISHED += [f"{kind}.stopped" for kind in ("instrument", "samples", "lindblad")]
ALL = [*FINISHED, *UNFINISHED, "version-1"]


@pytest.fixture(autouse=True)
def earliest_file(in_empty_folder):
    shutil.copy(HERE / "version-1.h5", ".")


def contents(path):
    """The values and the attributes of everything in an HDF5 file, by path."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update(
                {name: (item[()] if isinstance(item, h5py.Dataset) else 0, dict(item.attrs))}
            )
        )
        # The digest covers the spec's text, whose layout may change.
        kept = [key for key in file.attrs if key != "digest" and not key.endswith("_version")]
        return found | {"/": (0, {key: file.attrs[key] for key in kept})}


def table(path, group):
    with h5py.File(path) as file:
        return {name: column[()] for name, column in file.get(group, {}).items()}


def resume(qctrl, name):
    kind = name.partition(".")[0]
    options = ["--shortest", "--grid=4ns"] if kind == "shortest" else []
    return qctrl("optimize", f"{kind}.toml", "-o", f"{name}.h5", "--resume", "--json", *options)


def assert_continues(old, new, least=1):
    """Each column of a table has grown by at least so many rows, with its old rows kept."""
    assert old
    for name, column in old.items():
        assert len(new[name]) >= len(column) + least, name
        np.testing.assert_array_equal(new[name][: len(column)], column, err_msg=name)


@pytest.mark.parametrize("name", ALL)
def test_a_file_opens_whole(name):
    result = qctrl_cli.read_pulse(f"{name}.h5")
    write_pulse(Path("again.h5"), result)
    old, new = contents(f"{name}.h5"), contents("again.h5")
    for path, (values, attributes) in old.items():
        if np.asarray(values).dtype.kind in "fc":
            np.testing.assert_allclose(new[path][0], values, atol=1e-14, err_msg=path)
        elif path != "spec":
            np.testing.assert_array_equal(new[path][0], values, err_msg=path)
        assert {key: new[path][1][key] for key in attributes} == pytest.approx(attributes, nan_ok=True), path
    again = qctrl_cli.read_pulse("again.h5")
    assert (again.spec, again.status) == (result.spec, old["/"][1]["status"])
    for waveform in result.pulse.waveforms:
        if f"drives/{waveform.name}/sent" in old:
            continue  # its `samples` are what arrives after the instrument, and were compared above
        samples = old[f"drives/{waveform.name}/samples"][0]
        np.testing.assert_allclose(waveform(old["time"][0]) / tau, samples, atol=1e-14)


@pytest.mark.parametrize("name", [name for name in ALL if name != "plain.killed"])
def test_simulating_gives_the_stored_figures(name):
    stored, again = contents(f"{name}.h5")["/"][1], qctrl_cli.simulate(f"{name}.h5")
    # Both were converged to well within this; the mean over noise, to 0.3%.
    # The releases left a line's tail out of their figure.
    within_the_gate = again.infidelity - (again.result.figures.tail_share or 0)
    assert within_the_gate == pytest.approx(stored["infidelity"], rel=3e-3, abs=1e-7)
    assert again.leakage == pytest.approx(stored["leakage"], rel=1e-2, abs=1e-9)


def test_a_checkpoint_has_no_verified_figures_until_it_is_simulated(qctrl):
    shown = qctrl("show", "plain.killed.h5", "--json").json
    assert (shown["status"], shown["infidelity"]) == ("unfinished-unverified", None)
    logged = table("plain.killed.h5", "convergence")["infidelity"].min()
    assert qctrl_cli.simulate("plain.killed.h5").infidelity == pytest.approx(logged, rel=1e-2)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_file_resumes_and_keeps_its_history(name, qctrl):
    path = f"{name}.h5"
    assert contents(path)["/"][1]["status"] == ("unfinished-unverified" if "killed" in name else "unfinished")
    history, trials = table(path, "convergence"), table(path, "shortest")
    done = resume(qctrl, name)
    assert (done.code, done.json["status"]) == (0, "goal-met"), done.err
    # That pulse is at its goal already. Its release went on only to lower a tail that costs 4e-6.
    least = 0 if name == "instrument.stopped" else 1
    assert_continues(history, table(path, "convergence"), least)
    log = np.genfromtxt(f"{name}.convergence.csv", delimiter=",", names=True)
    assert_continues(history, log, least)
    if name.startswith("shortest"):
        assert_continues(trials, table(path, "shortest"))


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_file_resumes_as_finished(name, qctrl):
    before = Path(f"{name}.h5").read_bytes()
    done = resume(qctrl, name)
    assert (done.code, done.json["status"]) == ((3, "goal-missed") if name == "missed" else (0, "goal-met")), done.err
    assert Path(f"{name}.h5").read_bytes() == before


def test_a_sweep_folder_collects_and_resumes(qctrl):
    collected = qctrl("collect", "runs", "--json").json
    assert [run["status"] for run in collected["runs"]] == ["goal-met", "unfinished", "goal-met", "missing"]
    assert collected["rerun"] == "1,3"
    finished = {path: path.read_bytes() for path in Path("runs").glob("task-00000[02].h5")}
    history = table("runs/task-000001.h5", "convergence")

    done = qctrl("sweep", "sweep.toml", "-o", "runs", "--jobs=1", "--json")
    assert (done.code, [run["status"] for run in done.json["runs"]]) == (0, ["goal-met"] * 4), done.err
    assert [path.read_bytes() == content for path, content in finished.items()] == [True, True]
    assert_continues(history, table("runs/task-000001.h5", "convergence"))


def test_a_chips_folder_collects_resumes_and_exports(qctrl):
    collected = qctrl("collect", "gates", "--json").json
    assert [run["status"] for run in collected["runs"]] == ["goal-met", "unfinished", "goal-met"]
    assert sorted(collected["worst"]) == [0, 2]
    history = table("gates/task-000001.h5", "convergence")

    done = qctrl("sweep", "gates.toml", "-o", "gates", "--jobs=1", "--json")
    assert (done.code, sorted(done.json["worst"])) == (0, [0, 1, 2]), done.err
    assert_continues(history, table("gates/task-000001.h5", "convergence"))
    library = qctrl("export", "gates", "--rate=2GHz", "-o", "gates.csv", "--json").json
    assert list(library["gates"]) == ["x_q0", "x_q1", "x_q2"]


@pytest.mark.parametrize("name", ["matrices", "instrument", "flux", "samples", "circuit", "part"])
def test_a_file_plots(name):
    figure = qctrl_cli.read_pulse(f"{name}.h5").plot(panels=["controls"])
    assert figure.axes[0].lines
