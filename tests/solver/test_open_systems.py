"""The Lindblad equation from the spec to the pulse file, against QuTiP's mesolve and against formulas."""

import itertools
import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qutip_model import OPTIONS, Device
from support import CONFIGS, PAIR, QUBIT, X_GATE, problem_of, random_pulse, run_until, write

import qctrl_cli
from qctrl_cli.batch.job import Job
from qctrl_cli.dynamics import Splitting
from qctrl_cli.model.goals import goal_of
from qctrl_cli.model.result import Trial
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations.best import next_duration
from qctrl_cli.solver.search.durations.playable import Durations
from qctrl_cli.solver.search.starts.pumping import with_pumping_carriers
from qctrl_cli.solver.simulation.populations import populations
from qctrl_cli.solver.simulation.simulate import simulate

OPEN = "solver.equation=lindblad"
SMALL_PAIR = PAIR.replace("guard_levels = 2", "guard_levels = 0").replace("duration = 40", "duration = 12")
JUMP = '[[jump]]\nqudit = "b"\noperator = [[0.5, "1j"], [0.3, 0]]\ntime = "200 ns"\n'


def simulated(text, *overrides, size=0.08, **checks):
    problem = problem_of(text, *overrides)
    return problem, simulate(problem, random_pulse(problem, size), Workers(1), **checks)


def evolved(result, jumps, operator):
    device = Device(result.spec)
    start = qutip.Qobj(operator, dims=device.lab.dims)
    times = [0, result.pulse.duration]
    return qutip.mesolve(device.rotating(result.pulse), start, times, jumps, options=OPTIONS).final_state.full()


def by_mesolve(result, jumps):
    starts, ends = np.eye(len(result.target))[Device(result.spec).essential], result.target.T
    pairs = itertools.product(zip(starts, ends, strict=True), repeat=2)
    terms = [v.conj() @ evolved(result, jumps, np.outer(s, t)) @ w for (s, v), (t, w) in pairs]
    return 1 - np.mean(terms).real


@pytest.mark.parametrize("t1", [300, 0.12])
def test_a_gate_matches_mesolve(t1):
    """The second lifetime is a hundredth of the gate."""
    result = simulated(SMALL_PAIR + JUMP, OPEN, f"qudit.a.t1={t1}ns", "qudit.b.t2=90ns", "gate.virtual_z=true")[
        1
    ].result
    device = Device(result.spec)
    jump = qutip.qeye(3) & qutip.Qobj([[0.5, 1j], [0.3, 0]])
    jumps = [device.a["a"] / t1**0.5, (2 / 90) ** 0.5 * device.n["b"], jump / 200**0.5]
    assert result.infidelity == pytest.approx(by_mesolve(result, jumps), abs=1e-7)


def test_three_inputs_match_mesolve():
    result = simulated(QUBIT, OPEN, "qudit.q.essential_levels=3", "qudit.q.t1=60ns", "gate.name=qft")[1].result
    assert result.infidelity == pytest.approx(by_mesolve(result, [qutip.destroy(3) / 60**0.5]), abs=1e-7)


@pytest.mark.parametrize("more", ["gate.virtual_z=false", "gate.virtual_z=true", "gate.basis=dressed"])
def test_with_no_decay_the_infidelity_is_j1(more):
    closed, opened = (simulated(SMALL_PAIR, more, *equation)[1].result for equation in ((), [OPEN]))
    assert opened.infidelity == pytest.approx(closed.infidelity, abs=1e-7)
    assert opened.leakage == pytest.approx(closed.leakage, rel=2e-3)
    assert opened.figures.peak_guard_population == pytest.approx(closed.figures.peak_guard_population, rel=0.05)
    assert "nothing decays" in opened.spec.notes[0]


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([500, 0.12]))
def test_the_gradient_equals_finite_differences(seed, t1):
    noise = '[[noise]]\nparameter = "frequency"\nqudit = "a"\nwidth = 0.01\npoints = 2\n[instrument]\nrate = 2\n'
    problem = problem_of(SMALL_PAIR + JUMP + noise, OPEN, f"qudit.a.t1={t1}ns", "gate.virtual_z=true")
    objective = Objective(problem, Splitting, 192 if t1 < 1 else 24, Workers(2))
    vector, step = random_pulse(problem, seed=seed).vector, random_pulse(problem, 1e-5, seed + 1).vector
    change = objective.evaluate(vector + step).value() - objective.evaluate(vector - step).value()
    assert objective.gradient(objective.evaluate(vector)) @ step == pytest.approx(change / 2, rel=1e-5, abs=1e-14)


@pytest.mark.parametrize("guard_levels", [0, 2])
def test_a_qudit_at_rest_has_its_thermal_population(guard_levels):
    text = QUBIT.replace('name = "x"', 'from_state = "any"\nto_state = "0"')
    warm = "qudit.q.t1=0.5ns", "qudit.q.thermal_population=0.2", f"qudit.q.guard_levels={guard_levels}"
    assert simulated(text, OPEN, *warm, size=0)[1].infidelity == pytest.approx(0.2, abs=1e-7)


def test_a_warm_qubit_relaxes_in_t1():
    text = QUBIT.replace('name = "x"', 'from_state = "1"\nto_state = "0"')
    problem = problem_of(text, OPEN, "qudit.q.t1=30ns", "qudit.q.thermal_population=0.1")
    found = populations(problem, problem.shape, Workers(1))
    np.testing.assert_allclose(found.values[:, 1, 0], 0.1 + 0.9 * np.exp(-found.times / 30), atol=1e-9)


def test_the_reset_config(solved, qctrl):
    result = qctrl_cli.read_pulse(solved("reset"))
    device = Device(result.spec)
    jumps = [device.a["q"] / 4e4**0.5, (2 / 1.5e4 - 1 / 4e4) ** 0.5 * device.n["q"], device.a["resonator"] / 12**0.5]
    mixed = np.diag(np.isin(np.arange(len(result.target)), device.essential) / 3)
    assert result.status.is_met and result.infidelity < 1e-2
    assert result.infidelity == pytest.approx(1 - evolved(result, jumps, mixed)[0, 0].real, abs=1e-7)
    assert qctrl("plot", solved("reset"), "-o", "reset.png").code == 0
    assert "has no budget" in qctrl("simulate", solved("reset"), "--budget").err


def test_a_reset_by_microwaves_gets_the_carriers_of_its_route():
    """|1,0⟩ to |2,0⟩ to |0,1⟩, which decays. The dressed levels lie within a few MHz of the bare ones."""
    text = PAIR.replace('name = "cnot"', 'from_state = "any"\nto_state = "0"') + '[[drive]]\nqudit = "a"\n'
    resonator = "qudit.b.essential_levels=1", "qudit.b.frequency=5.9", "qudit.b.t1=20ns", "coupling.0.exchange=0.04"
    problem = problem_of(text.replace("splines = 7", ""), OPEN, *resonator, "gate.basis=dressed", "gate.duration=300")
    carriers = with_pumping_carriers(problem).shape.waveforms[0].carriers / math.tau + 5.5
    assert sorted(carriers)[:2] == pytest.approx([5.1 + 4.8 - 5.9, 4.8], abs=0.01)


def test_the_transfer_config_keeps_out_of_the_decaying_level(solved):
    spec = CONFIGS / "lossy_transfer.toml"
    result, closed = (
        qctrl_cli.read_pulse(solved(spec.stem)),
        qctrl_cli.optimize(spec, overrides=["solver.equation=schroedinger"]),
    )
    jumps, ground = [qutip.projection(4, 0, 1) / 50**0.5], np.diag([1.0, 0, 0, 0])
    errors = [1 - evolved(each, jumps, ground)[2, 2].real for each in (result, closed)]
    assert result.status.is_met and result.infidelity == pytest.approx(errors[0], abs=1e-7)
    assert errors[0] < errors[1] / 3


def test_a_search_under_weak_decay_can_be_stopped_in_either_stage(tmp_path):
    spec = qctrl_cli.load_spec(X_GATE, [OPEN, "qudit.q.t1=20us"])
    whole = qctrl_cli.optimize(spec)
    assert whole.status.is_met and whole.infidelity == pytest.approx(24 / 20e3 / 2, rel=0.1)
    assert whole.figures.decay_share == pytest.approx(whole.infidelity, rel=0.1)
    for rows in (1, whole.iterations):
        output = tmp_path / f"{rows}.h5"
        run_until(Job(spec, output), lambda so_far, rows=rows: len(so_far) >= rows)
        stopped = qctrl_cli.read_pulse(output)
        assert not stopped.status.is_finished and goal_of(stopped.spec).threshold is None
        resumed = qctrl_cli.optimize(spec, output, resume=True)
        assert resumed.status.is_met and resumed.infidelity == pytest.approx(whole.infidelity, rel=0.1)


def test_a_goal_below_the_decay_is_missed_for_that_reason(qctrl):
    command = "optimize", X_GATE, f"--set={OPEN}", "--set=qudit.q.t1=20us", "--force"
    missed = qctrl(*command, "--set=optimizer.target_infidelity=1e-4")
    assert missed.code == 3 and "Likely cause: decay" in missed.err
    assert qctrl(*command, "--set=optimizer.target_infidelity=8e-4").code == 0


def test_a_minimum_that_decay_does_not_explain_gets_a_caution():
    spec = qctrl_cli.load_spec(write("q.toml", QUBIT), [OPEN, "qudit.q.t1=2us", "optimizer.restarts=0"])
    hurried, ample = (qctrl_cli.optimize(spec, overrides=[f"gate.duration={time}"]) for time in (7, 20))
    assert hurried.status.is_met and "decay explains only" in hurried.notes[0]
    assert ample.status.is_met and not any("decay explains" in note for note in ample.notes)


def test_the_best_duration_lies_at_the_speed_limit():
    """A π pulse takes 10 ns. Below that, the missing angle costs more than decay does."""
    spec = qctrl_cli.load_spec(write("q.toml", QUBIT), [OPEN, "qudit.q.t1=2us"])
    result = qctrl_cli.optimize(spec, best_duration=True, grid=2)
    assert result.status.is_met and result.pulse.duration == 10
    assert result.infidelity == min(trial.infidelity for trial in result.trials) == pytest.approx(10 / 4000, rel=0.05)


@given(st.floats(5, 300), st.sampled_from([None, 1.0]))
def test_the_durations_close_in_on_any_minimum(best, grid):
    trials = []
    while (duration := next_duration(trials, 60, Durations(grid))) is not None:
        trials.append(Trial(duration, math.log(duration / best) ** 2, True))
    assert min(trials, key=lambda trial: trial.infidelity).duration == pytest.approx(best, rel=0.06, abs=grid or 0)
    assert len(trials) < 20


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ([OPEN, "qudit.q.t1=9us", "qudit.q.guard_levels=900"], "GB of memory"),
        (["gate.from_state=any", "gate.to_state=0"], 'needs solver.equation = "lindblad"'),
        ([OPEN, "gate.from_state=any", "gate.to_state=0"], "a reset needs decay"),
        ([OPEN, "qudit.q.t1=9us", "gate.from_state=0", "gate.to_state=any"], 'only from_state may be "any"'),
        (["qudit.q.thermal_population=0.01"], "1/t1"),
        (["jump.0.operator=[[0,1],[0,0]]", "jump.0.time=1us"], "has size 2; expected 4"),
        ([OPEN, "qudit.q.t1=9us", "optimizer.minimize=energy"], "Set optimizer.target_infidelity"),
    ],
)
def test_refusals(overrides, words, qctrl):
    done = qctrl("optimize", X_GATE, *(f"--set={each}" for each in overrides))
    assert done.code == 2 and words in done.err
