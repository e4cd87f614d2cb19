import numpy as np
import pytest
from support import CNOT, CONFIGS, PAIR, QUBIT, X_GATE, problem_of, write

import qctrl_cli
from qctrl_cli import optimize
from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations.playable import Durations
from qctrl_cli.solver.search.durations.shortest import next_duration

SWAP3 = CONFIGS / "swap3.toml"
CROSS_RESONANCE = ["gate.duration=200", "controls.splines=20", "coupling.0.cross_kerr=0", "qudit.b.guard_levels=1"]


def densely_sampled_peaks(result):
    return [
        abs(waveform.on_grid(waveform.duration / 10**6, 10**6 + 1)).max() / (2 * np.pi)
        for waveform in result.pulse.waveforms
    ]


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.toml")))
def test_every_config_meets_its_goal_within_its_limits(name, solved):
    result = qctrl_cli.read_pulse(solved(name))
    assert result.status == "goal-met"
    assert 0 <= result.infidelity <= {"reset": 1e-3, "quick_reset": 6e-3, "lossy_transfer": 0.015}.get(name, 1e-4)
    assert not any("guard level" in note for note in result.notes)
    for drive, waveform, peak in zip(
        result.spec.drives, result.pulse.waveforms, densely_sampled_peaks(result), strict=True
    ):
        amplitude, coefficient = result.spec.limits_of(drive)
        assert peak <= (amplitude or np.inf)
        assert abs(waveform.coefficients.view(float)).max() <= 2 * np.pi * (coefficient or np.inf)
        assert not waveform(np.array([0, waveform.duration])).round(15).any()
    if name == "cnot":
        assert result.leakage <= 3e-4


def test_both_of_the_papers_figures_at_once():
    result = optimize(CNOT, overrides=["optimizer.target_infidelity=2.68e-4", "optimizer.max_leakage=6.5e-5"])
    assert (result.status, result.infidelity <= 2.68e-4, result.leakage <= 6.5e-5) == ("goal-met", True, True)


def test_the_same_seed_gives_the_same_pulse():
    first, again, other = (optimize(SWAP3, overrides=[f"optimizer.seed={seed}"]).pulse.vector for seed in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    "overrides",
    [
        ["optimizer.hessian=limited-memory"],
        ["solver.integrator=stormer-verlet"],
        ["solver.steps_per_period=40", "solver.integrator=stormer-verlet"],
        ["optimizer.target_infidelity=1e-10"],
        ["optimizer.target_infidelity=1e-8", "controls.max_coefficient=13MHz", "controls.max_amplitude=default"],
        ["controls.max_amplitude=2 GHz"],
        ["gate.duration=20us"],
        ["gate.name=identity"],
        ["gate.name=default", 'gate.from_state="0"', "gate.to_state=[0.6, 0.8]"],
        ["drive.0.qudit=q", "drive.0.type=flux", "gate.name=s"],
        ["optimizer.ipopt.mu_strategy=adaptive"],
        ["optimizer.ipopt.derivative_test=first-order", "optimizer.ipopt.nlp_scaling_method=gradient-based"],
    ],
)
def test_variants_of_one_gate(overrides):
    result = optimize(X_GATE, overrides=overrides)
    assert result.status == "goal-met"
    assert result.infidelity <= result.spec.optimizer.target_infidelity


def test_a_pulse_that_meets_its_goal_needs_no_iterations(solved):
    result = optimize(SWAP3, overrides=[f"optimizer.initial={solved('swap3')}"])
    assert (result.status, result.iterations) == ("goal-met", 0)


def test_the_default_guard_weight_gives_way_and_says_so():
    result = optimize(problem_of(PAIR, *CROSS_RESONANCE).spec)
    assert result.status == "goal-met"
    assert "default guard weight" in result.notes[0]
    assert result.leakage == pytest.approx(qctrl_cli.simulate(result).leakage)


@pytest.mark.parametrize(
    ("text", "overrides", "cause"),
    [
        (QUBIT, ["gate.duration=8"], "amplitude is at its limit"),
        (
            QUBIT,
            ["gate.duration=6", "controls.max_amplitude=default", "controls.max_coefficient=20MHz"],
            "max_coefficient = 20 MHz",
        ),
        (QUBIT, ["optimizer.max_iterations=1"], "iteration limit"),
        (QUBIT, ["optimizer.ipopt.max_iter=1"], "limit in [optimizer.ipopt]"),
        (QUBIT, ["optimizer.tikhonov=100"], "Tikhonov"),
        (QUBIT, ["controls.carriers=[0.9]", "controls.splines=4"], "too few carriers"),
        (PAIR, ["gate.duration=10", "controls.max_amplitude=0.9"], "too short for the coupling"),
        (PAIR, ["coupling.0.exchange=0", "coupling.0.cross_kerr=0"], "coupled to no other"),
        (PAIR, ["gate.duration=300", "controls.splines=5"], "too few splines"),
        (PAIR, [*CROSS_RESONANCE, "guard.weight=30"], "guard weight"),
        (X_GATE.read_text(), ["optimizer.max_leakage=1e-9"], "leakage goal"),
        (QUBIT + '[[noise]]\nparameter = "frequency"\nwidth = "5 MHz"\npoints = 1\n', [], "too few noise points"),
    ],
)
def test_a_missed_goal_names_its_cause_and_keeps_the_limit(text, overrides, cause):
    result = optimize(problem_of(text, "optimizer.restarts=0", *overrides).spec)
    assert result.status == "goal-missed"
    assert cause in "\n".join(result.notes)
    assert max(densely_sampled_peaks(result)) <= (result.spec.controls.max_amplitude or np.inf)


@pytest.mark.parametrize("steps", [100, 1500])
def test_a_fixed_grid_that_fails_says_what_to_set(steps, qctrl):
    """100 steps are unstable; on 1,500 the optimizer exploits the error of the grid."""
    command = "optimize", SWAP3, "--json", "--force", "--set=solver.integrator=stormer-verlet"
    done = qctrl(*command, f"--set=solver.steps={steps}")
    assert (done.code, done.json["steps"]) == (3, steps)
    assert done.json["infidelity"] > 1e-3
    assert (
        done.json["discrete_infidelity"] is None or 0 <= done.json["discrete_infidelity"] < done.json["infidelity"] / 2
    )
    advice = done.err.split("Set solver.steps = ")[1].split(",")[0]
    assert qctrl(*command, f"--set=solver.steps={advice}").code == 0


@pytest.mark.parametrize("key", ["optimizer.max_iterations", "optimizer.ipopt.max_iter"])
def test_the_advice_after_an_iteration_limit_meets_the_goal(key, qctrl):
    cut_off = qctrl("optimize", X_GATE, f"--set={key}=1")
    assert cut_off.code == 3
    cause = next(line for line in cut_off.err.splitlines() if "Likely cause" in line and "limit" in line)
    assert qctrl("optimize", X_GATE, f"--set={key}=100", cause.split()[-1].rstrip(".")).code == 0


def test_restarts_keep_the_best_attempt():
    once, thrice = (
        optimize(problem_of(QUBIT, "gate.duration=8", f"optimizer.restarts={count}").spec) for count in (0, 2)
    )
    assert (once.state.attempt, thrice.state.attempt) == (0, 2)
    assert thrice.infidelity <= once.infidelity
    # At the limit for all 8 ns, the rotation is 0.8 of the π that the gate needs.
    assert thrice.infidelity == pytest.approx(np.cos(0.8 * np.pi / 2) ** 2, rel=0.06)


def test_default_splines_are_refined_when_they_hold_the_gate_back():
    result = optimize(X_GATE, overrides=["gate.duration=10.5", "qudit.q.guard_levels=0"])
    assert (result.status, result.spec.controls.splines) == ("goal-met", 18)
    assert "went on with 18" in result.notes[-1]
    assert qctrl_cli.simulate(result).infidelity == pytest.approx(result.infidelity, abs=1e-9)


def test_carriers_are_added_for_population_left_in_the_guard_states():
    problem = problem_of(X_GATE.read_text(), "gate.duration=9", "controls.splines=6", "controls.max_amplitude=0.2")
    result = optimize(problem.spec)
    assert result.status == "goal-met"
    assert any("carriers were added" in note for note in result.notes)
    assert len(result.spec.drives[0].carriers) > len(problem.shape.waveforms[0].carriers)
    assert qctrl_cli.simulate(result).infidelity == pytest.approx(result.infidelity, abs=1e-9)


def test_a_grid_that_blows_up_is_refused_at_once(qctrl, recwarn):
    done = qctrl("optimize", X_GATE, "--json", "--set=solver.integrator=stormer-verlet", "--set=solver.steps=26")
    assert (done.code, done.json["evaluations"], len(recwarn)) == (3, 1, 0)
    assert "too few time steps" in done.err and done.json["discrete_infidelity"] is None


def test_a_stopped_run_with_many_splines_keeps_its_progress():
    """Such a pulse overshoots in narrow spikes, and scaling all of it down would lose what was gained."""
    result = optimize(SWAP3, overrides=["controls.splines=500", "optimizer.max_iterations=25"])
    assert result.infidelity < 2 * result.history[-1].infidelity + 0.02 < result.history[0].infidelity / 2
    assert max(densely_sampled_peaks(result)) <= 0.009


@pytest.mark.parametrize(("first", "grid"), [(20, None), (4, None), (137, "0.25ns")])
def test_the_shortest_gate_reaches_the_speed_limit(first, grid, qctrl):
    flags = ["--set=optimizer.restarts=0", *(["--grid", grid] if grid else [])]
    done = qctrl("optimize", write("x.toml", QUBIT), "--shortest", "--json", f"--set=gate.duration={first}", *flags)
    assert done.code == 0
    assert 0.99 <= done.json["duration_ns"] * 4 * 0.025 <= 1.05
    assert done.json["peak_amplitude_ghz"]["q"] <= 0.025
    assert done.json["duration_ns"] == min(trial["duration_ns"] for trial in done.json["trials"] if trial["met"])
    assert qctrl("simulate", "x.h5", "--json").json["infidelity"] <= 1e-4
    assert not grid or all(trial["duration_ns"] % 0.25 == 0 for trial in done.json["trials"])


@pytest.mark.parametrize(("limit", "expected"), [(0.0, 4), (13.0, 16), (61.0, 64), (1e9, None)])
def test_bisection_ends_on_the_first_grid_point_that_works(limit, expected):
    trials = []
    while (duration := next_duration(trials, 41.0, Durations(4.0))) is not None:
        trials.append(Trial(duration, 0.0, duration >= limit))
    assert min((trial.duration for trial in trials if trial.met), default=None) == expected
    assert len(trials) == len({trial.duration for trial in trials}) < 12
