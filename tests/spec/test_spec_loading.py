"""Defaults, overrides and the dump."""

import subprocess
import sys

import pytest
from pydantic import ValidationError

from qctrl_cli.errors import InputError
from qctrl_cli.spec import dump_spec, load_spec, load_sweep, parse_spec, parse_variation, spec_as_dict

THIRD_QUDIT = '[[qudit]]\nname = "c"\nfrequency = 7\n'


def test_defaults(single):
    spec = single.load()
    (qudit,), (drive,) = spec.qudits, spec.drives
    assert (qudit.name, qudit.levels, qudit.rotating_frequency) == ("q0", 4, 4.8)
    assert (drive.name, drive.qudit, drive.type) == ("q0", "q0", "microwave")
    assert (spec.carriers_of(drive), spec.limits_of(drive)) == ("auto", (None, None))
    assert (spec.gate.qudits, spec.gate.frame, spec.gate.basis) == (("q0",), "qudit", "bare")
    assert (spec.guard.weight, spec.guard.falloff, spec.guard.adaptive) == (1, 1e-3, True)
    assert (spec.optimizer.target_infidelity, spec.optimizer.max_iterations) == (1e-4, 5000)
    assert spec.notes == ()


def test_units_give_the_same_floats_as_bare_numbers(pair):
    spec = pair.load()
    assert [qudit.self_kerr for qudit in spec.qudits] == [0.3413, 0.3411]
    assert (spec.couplings[0].exchange, spec.gate.duration) == (0.001995, 250)


def test_models_are_frozen(single):
    with pytest.raises(ValidationError):
        single.load().gate.duration = 1


def test_equality_ignores_only_origin_and_notes(single):
    spec = single.load()
    assert spec.model_copy(update={"origin": "other", "notes": ("note",)}) == spec
    assert single.load("optimizer.seed=1") != spec


def test_exchange_groups_share_a_frame(pair):
    def frames(*overrides):
        return [qudit.rotating_frequency for qudit in pair.load("gate.name=identity", *overrides).qudits]

    pair.extended(THIRD_QUDIT)
    assert frames() == pytest.approx([5.12081, 5.12081, 7])
    assert frames("qudit.q3.rotating_frequency=5") == [5, 5, 7]
    assert frames("coupling.0.exchange=0") == [5.06323, 5.17839, 7]
    assert frames("coupling.1.qudits=[c,q3]", "coupling.1.exchange=1MHz") == pytest.approx([17.24162 / 3] * 3)
    assert "share one frame" in pair.refusal("qudit.0.rotating_frequency=5", "qudit.1.rotating_frequency=6")


def test_drives_fall_back_on_controls(pair):
    spec = pair.load("drive.q3.max_amplitude=9MHz", "drive.q3.carriers=[0,-220MHz]")
    assert [spec.limits_of(drive) for drive in spec.drives] == [(0.04, None), (0.009, None)]
    assert [spec.carriers_of(drive) for drive in spec.drives] == ["auto", (0, -0.22)]


def test_only_listed_drives_exist(pair):
    pair.extended('[[drive]]\nqudit = "q3"\n[[drive]]\nqudit = "q3"\ntype = "flux"\n')
    drives = pair.load("drive.q3_flux.max_amplitude=0.4").drives
    assert [(drive.name, drive.max_amplitude) for drive in drives] == [("q3", None), ("q3_flux", 0.4)]


@pytest.mark.parametrize("name", ["q.1", "Q 1", "0", "1", "q'", "κ"])
def test_any_name_can_be_overridden(pair, name):
    pair.write(pair.text.replace("q3", name))
    assert pair.load(f"qudit.{name}.frequency=6").qudits[1].frequency == 6


def test_an_override_replaces_its_alternatives(pair):
    assert pair.load("qudit.q3.self_kerr=0.2").qudits[1].self_kerr == 0.2
    assert pair.load("qudit.0.anharmonicity=-0.2").qudits[0].self_kerr == 0.2
    assert pair.load("solver.steps=100", "solver.steps_per_period=40").solver.steps is None
    assert pair.load("gate.from_state=0,1", "gate.to_state=10").gate.name is None
    assert pair.load("controls.max_amplitude=default").controls.max_amplitude is None


def test_free_tables_take_overrides(pair):
    spec = pair.load("optimizer.ipopt.tol=1e-8", "optimizer.ipopt.mu_strategy=adaptive", "guard.states.2,2=3")
    assert spec.optimizer.ipopt == {"tol": 1e-8, "mu_strategy": "adaptive"}
    assert (spec.guard.states, spec.guard.adaptive) == ({"2,2": 3}, False)


def test_paths_follow_where_they_were_written(single, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    single.extended('[optimizer]\ninitial = "a.h5"\n')
    assert single.load().optimizer.initial == str(tmp_path / "a.h5")
    assert single.load("optimizer.initial=b.h5").optimizer.initial == str(tmp_path / "elsewhere" / "b.h5")


def test_overrides_work_on_a_dump(pair):
    overrides = ["controls.max_amplitude=9MHz", "guard.weight=0.1", "qudit.q3.anharmonicity=-0.3"]
    assert parse_spec(dump_spec(pair.load()), overrides, origin="pulse.h5") == pair.load(*overrides)


def test_a_dump_keeps_the_frame_of_a_changed_device(single):
    (qudit,) = parse_spec(dump_spec(single.load()), ["qudit.frequency=4.81"], origin="pulse.h5").qudits
    assert (qudit.frequency, qudit.rotating_frequency) == (4.81, 4.8)


def test_noise_defaults(single, pair):
    (noise,) = single.load("noise.0.parameter=frequency", "noise.0.width=10MHz").noise
    assert (noise.qudit, noise.width, noise.points, noise.distribution) == ("q0", 0.01, 9, "uniform")
    (noise,) = pair.load("noise.0.parameter=amplitude", "noise.0.width=2 %").noise
    assert (noise.qudit, noise.width) == (None, 0.02)
    assert pair.load("noise.0.parameter=amplitude", "noise.0.width=123.4%").noise[0].width == 1.234
    assert pair.load("noise.0.parameter=exchange", "noise.0.width=1kHz").noise[0].qudits == ("q5", "q3")


def test_variation_from_flags(pair):
    spec = pair.load()
    variation = parse_variation(spec, "level-shift", qudit="q3", qudits=None, pattern=[0, 0, 1, 2])
    assert (variation.parameter, variation.qudit, variation.pattern) == ("level_shift", "q3", (0, 0, 1, 2))
    with pytest.raises(InputError, match="--qudit: is missing; name one of q5, q3"):
        parse_variation(spec, "frequency")
    with pytest.raises(InputError, match=r'--parameter: .* did you mean "frequency"'):
        parse_variation(spec, "frequncy")


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace('"-341.1 MHz"', "−0.3411").replace(" ", "\u00a0").encode(),
    ],
)
def test_saved_forms_give_the_same_spec(pair, encode):
    clean = pair.load()
    pair.path.write_bytes(encode(pair.text))
    assert load_spec(pair.path) == clean


def test_loading_imports_nothing_heavy(pair):
    script = f"import sys, qctrl_cli.spec as s; s.load_spec({str(pair.path)!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"scipy", "numba", "h5py", "difflib"} & set(modules.stdout.split())


def test_only_the_first_releases_keys_are_written_at_their_defaults(single):
    released = {"target_infidelity": 1e-4, "seed": 0, "max_iterations": 5000, "restarts": 8, "tikhonov": 0}
    released["hessian"] = "auto"
    assert single.load().optimizer.verify_levels
    assert spec_as_dict(single.load("optimizer.verify_levels=true"))["optimizer"] == released
    unverified = single.load("optimizer.verify_levels=false")
    assert spec_as_dict(unverified)["optimizer"] == released | {"verify_levels": False}


def test_a_spec_knows_its_files(single, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.txt").write_text("0 1\n1 0\n")
    spec = load_spec("single.toml", ["gate.file=x.txt", "optimizer.initial=start.h5"])
    assert spec.files == tuple(str(tmp_path / name) for name in ("single.toml", "x.txt", "start.h5"))
    assert spec == single.load("gate.matrix=[[0,1],[1,0]]", "optimizer.initial=start.h5")
    assert spec.model_copy(update={"gate": spec.gate.model_copy(update={"duration": 9})}).files == spec.files
    single.extended('[sweep]\n"optimizer.initial" = ["a.h5", "b.h5"]\n')
    assert load_sweep("single.toml").spec(1).files == (str(single.path), str(tmp_path / "b.h5"))


def test_overrides_on_a_loaded_spec_keep_what_was_left_out(pair):
    spec = pair.load("qudit.q3.guard_levels=2")
    overrides = ["qudit.q5.frequency=5.07", "guard.weight=0.1", "drive.q3.max_amplitude=9MHz"]
    changed = spec.with_overrides(overrides)
    assert changed == parse_spec(dump_spec(spec), overrides, origin="dump") != spec
    assert (changed.origin, changed.files) == (spec.origin, spec.files)
    assert [qudit.gives("guard_levels") for qudit in changed.qudits] == [False, True]
    assert spec.with_overrides(["qudit.q5.guard_levels=2"]).qudits[0].gives("guard_levels")
    assert not spec.with_overrides(["qudit.q3.guard_levels=default"]).qudits[1].gives("guard_levels")
    raised = spec.model_copy(update={"qudits": [qudit.resolved(guard_levels=3) for qudit in spec.qudits]})
    first = raised.with_overrides(overrides).qudits[0]
    assert (first.guard_levels, first.gives("guard_levels")) == (3, False)
    with pytest.raises(InputError, match=r"pair\.toml: --set gate\.duration: "):
        spec.with_overrides(["gate.duration=5MHz"])


def test_a_frequency_may_be_a_negative_detuning_in_a_given_frame(single):
    assert "rotating_frequency = 0" in single.refusal("qudit.frequency=-35MHz")
    with pytest.raises(InputError, match="rotating_frequency = 0"):
        single.load().with_overrides(["qudit.frequency=-35MHz"])
    spec = single.load("qudit.frequency=-35MHz", "qudit.rotating_frequency=0")
    assert spec.with_overrides(["optimizer.seed=1"]).qudits[0].resolved(guard_levels=3).frequency == -0.035
    assert (spec.qudits[0].frequency, spec.qudits[0].rotating_frequency, spec.notes) == (-0.035, 0, ())
    assert single.load("qudit.frequency=-35MHz", "qudit.rotating_frequency=-0.03").qudits[0].rotating_frequency == -0.03
    assert "9.6 GHz below" in single.load("qudit.frequency=-4.8", "qudit.rotating_frequency=4.8").notes[0]
