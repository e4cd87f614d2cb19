import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import CONFIGS, X_GATE, code_blocks, run, write

import qctrl_cli


def test_the_layout_needs_only_h5py(solved):
    with h5py.File(solved("cnot")) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("qctrl-pulse", 1)
        assert (file.attrs["status"], file.attrs["duration"], file.attrs["seed"]) == ("goal-met", 250, 1)
        assert file.attrs["qctrl_version"] == qctrl_cli.__version__
        assert list(file["drives"]) == ["q5", "q3"]
        assert (file["time"][0], file["time"][-1], file["time"].attrs["units"]) == (0, 250, "ns")
        drive = file["drives/q5"]
        assert drive.attrs["rotating_frequency"] == pytest.approx(5.12081)
        assert (drive["coefficients"].shape, drive["samples"].shape) == ((2, 25), file["time"].shape)
        assert {drive[name].attrs["units"] for name in drive} == {"GHz"}
        overlap = np.vdot(file["target"], file["unitary"])
        assert 1 - abs(overlap / 4) ** 2 == pytest.approx(file.attrs["infidelity"], abs=1e-10)
        log = np.genfromtxt(solved("cnot").with_suffix(".convergence.csv"), delimiter=",", names=True)
        for column in ("iteration", "objective", "infidelity", "leakage", "dual_infeasibility", "seconds"):
            np.testing.assert_array_equal(file["convergence"][column], log[column])
        np.testing.assert_array_equal(log["iteration"], np.arange(len(log)))


def test_other_programs_find_real_numbers_and_plain_strings(solved):
    with h5py.File(solved("cnot_instrument")) as file:
        drive, kinds = file["drives/q5"], []
        for name in ("samples", "coefficients", "sent"):
            assert drive[f"{name}_i"].dtype == drive[f"{name}_q"].dtype == float
            np.testing.assert_array_equal(drive[f"{name}_i"][()] + 1j * drive[f"{name}_q"][()], drive[name])
        file.visititems(lambda _, item: kinds.append(h5py.check_string_dtype(getattr(item, "dtype", np.dtype(int)))))
    assert {(kind.encoding, kind.length is None) for kind in kinds if kind} == {("ascii", False)}


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_manuals_lines_for_octave_read_the_pulse(solved):
    shutil.copy(solved("cnot"), ".")
    script = code_blocks("docs/pulse-file.md", "octave")[0] + 'printf("%.12f %.12f", t(end), max(abs(d)))'
    done = subprocess.run(["octave", "--no-gui", "--eval", script], capture_output=True, text=True)
    peak = qctrl_cli.read_pulse("cnot.h5").pulse.peaks_ghz()["q5"]
    assert [*map(float, done.stdout.split())] == pytest.approx([250, peak], rel=1e-4)
    assert "load" not in done.stderr


def test_a_file_is_complete_without_the_files_that_its_spec_named(qctrl):
    Path("inputs").mkdir()
    np.save("inputs/u.npy", [[0, 1j], [1j, 0]])
    np.savetxt("inputs/start.txt", np.full(20, 0.03))
    text = X_GATE.read_text().replace('name = "x"', 'file = "u.npy"') + '[optimizer]\ninitial = "start.txt"\n'
    optimized = qctrl("optimize", write("inputs/spec.toml", text), "--json").json
    shutil.rmtree("inputs")
    again = qctrl("simulate", "spec.h5", "--json").json
    for key in ("infidelity", "leakage", "discrete_infidelity", "discrete_leakage", "steps", "peak_amplitude_ghz"):
        assert again[key] == pytest.approx(optimized[key])


def test_the_stored_spec_solves_the_same_problem(solved):
    with h5py.File(solved("qutrit_qft")) as file:
        stored = write("stored.toml", file["spec"][()].decode())
    expected = qctrl_cli.optimize(CONFIGS / "qutrit_qft.toml").pulse.vector
    np.testing.assert_allclose(qctrl_cli.optimize(stored).pulse.vector, expected, atol=1e-9)


def damage(path, kind):
    if kind in ("truncated", "empty"):
        path.write_bytes(path.read_bytes()[: 3000 * (kind == "truncated")])
        return
    with h5py.File(path, "r+") as file:
        match kind:
            case "foreign":
                del file.attrs["format"]
            case "newer":
                file.attrs["format_version"] = 4
            case "incomplete":
                del file["drives/q/carriers"]
            case "nan":
                file["drives/q/coefficients"][0, 3] = np.nan
            case "huge":
                del file["unitary"]
                file.create_dataset("unitary", (10**6, 10**6), complex, chunks=True)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("truncated", "truncated or damaged"),
        ("empty", "not a pulse file"),
        ("foreign", "not a pulse file"),
        ("newer", "newer qctrl"),
        ("incomplete", "damaged"),
        ("nan", "not finite"),
        ("huge", "above the limit"),
    ],
)
def test_a_bad_file_gets_a_clear_message_from_every_command(kind, message, solved, qctrl):
    path = Path(shutil.copy(solved("x_gate"), "bad.h5"))
    damage(path, kind)
    before = path.read_bytes()
    for command in (
        ["show"],
        ["simulate"],
        ["plot"],
        ["scan"],
        ["export", "--rate=1", "-o", "x.csv"],
        ["optimize", X_GATE, "--resume", "-o"],
    ):
        done = qctrl(*command, path)
        assert (done.code, done.out) == (2, "")
        assert "bad.h5" in done.err and message in done.err
    assert (list(Path().iterdir()), path.read_bytes()) == ([path], before)


def test_a_locked_file_is_still_read(solved):
    shutil.copy(solved("x_gate"), "held.h5")
    with h5py.File("held.h5", "r+", locking=True):
        assert run("show", "held.h5", "--json").json["status"] == "goal-met"
