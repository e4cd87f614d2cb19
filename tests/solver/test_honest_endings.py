"""A search says no more than it has found: of its minimum, its durations, its mean over the noise and its causes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import QUBIT, X_GATE, problem_of, write

import qctrl_cli
from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations import best, shortest
from qctrl_cli.solver.search.durations.playable import Durations

OPX = """
qudit = [{ frequency = 4.8, anharmonicity = -0.25, t1 = "30 us" }]
instrument = { model = "opx1000-mw", rate = 1, intermediate_frequency = 0.1, full_scale = 0.08 }
gate = { name = "sx", duration = 28 }
"""


@pytest.mark.parametrize(
    "flags", [["--shortest"], ["--shortest", "--grid=1"], ["--best-duration", "--set=solver.equation=lindblad"]]
)
def test_only_durations_that_the_instrument_plays_are_tried(flags, qctrl):
    done = qctrl("optimize", write("opx.toml", OPX), "--json", *flags)
    tried = [trial["duration_ns"] for trial in done.json["trials"]]
    assert (done.code, done.json["duration_ns"], min(tried)) == (0, 16, 16)
    assert all(duration % 4 == 0 for duration in tried)
    assert any("needs at least 16 ns" in note for note in done.json["notes"])
    assert ("are 4 ns apart" in done.err) == ("--grid=1" in flags)


@given(
    st.sampled_from([shortest, best]),
    st.floats(1, 300),
    st.floats(0, 100),
    st.sampled_from([None, 0.5, 4.0]),
    st.floats(0, 50),
)
def test_every_search_over_durations_ends_within_the_allowed_ones(rule, first, speed_limit, grid, least):
    trials = []
    while (duration := rule.next_duration(trials, first, Durations(grid, least))) is not None:
        assert duration >= least - 1e-6 and (grid is None or duration % grid == 0) and len(trials) < 40
        trials.append(Trial(duration, abs(duration - speed_limit), duration >= speed_limit))
    assert len({trial.duration for trial in trials}) == len(trials)


def test_the_tail_does_not_ruin_a_minimum():
    """Held negligible beside 1e-4, the tail of so short a pulse raises its infidelity to 2e-2."""
    line = "instrument.rate=1", "instrument.intermediate_frequency=0.1", "instrument.bandwidth=0.6"
    task = "controls.max_amplitude=0.09", "gate.duration=7", "solver.equation=lindblad", "qudit.q.t1=2us"
    result = qctrl_cli.optimize(X_GATE, overrides=[*line, *task, "optimizer.restarts=0"])
    assert result.status.is_met and result.infidelity < 1e-2
    assert not any("does not settle" in note for note in qctrl_cli.simulate(result).result.notes)


def test_a_mean_over_the_noise_that_does_not_converge_meets_no_goal():
    """The detuning turns the qubit by thousands of radians, which no rule for the mean can follow."""
    noise = '[[noise]]\nparameter = "frequency"\ndistribution = "normal"\nwidth = "300 MHz"\npoints = 60\n'
    spec = problem_of(QUBIT + noise, "gate.name=identity", "gate.duration=100", "optimizer.target_infidelity=0.9").spec
    result = qctrl_cli.optimize(spec)
    assert result.status == "goal-missed" and result.infidelity < 0.9
    assert "the mean over the noise has not converged" in result.notes[0]


def test_a_forgotten_anharmonicity_is_the_cause():
    result = qctrl_cli.optimize(X_GATE, overrides=["qudit.q.anharmonicity=default", "optimizer.restarts=0"])
    assert result.status == "goal-missed" and result.notes[0].startswith("Likely cause: qudit.q.anharmonicity")
    assert not any("Raise max_amplitude" in note for note in result.notes)


@pytest.mark.parametrize(
    ("overrides", "has_stayed"),
    [(["gate.duration=9", "controls.max_amplitude=0.2"], True), (["controls.max_amplitude=5MHz"], False)],
)
def test_population_is_said_to_stay_in_the_guard_states_only_if_it_did(overrides, has_stayed):
    result = qctrl_cli.optimize(X_GATE, overrides=[*overrides, "controls.splines=6", "optimizer.restarts=0"])
    [note] = (note for note in result.notes if "carriers were added" in note)
    assert ("Population stayed" in note) == has_stayed
    assert has_stayed or result.figures.final_guard_population < 1e-3
