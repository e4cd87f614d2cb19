"""Expansion and validation of [sweep]."""

import pytest

from qctrl_cli.errors import InputError
from qctrl_cli.spec import dump_spec, load_sweep

SWEEP = '[sweep]\n"gate.duration" = ["200 ns", 250]\noptimizer.seed = [1, 2, 3]\n'


def test_tasks_are_the_product_with_the_last_key_fastest(pair):
    sweep = load_sweep(pair.extended(SWEEP).path, ["controls.splines=9"])
    sweep.validate_all()
    assert (sweep.keys, sweep.count) == (("gate.duration", "optimizer.seed"), 6)
    assert sweep.values(1) == {"gate.duration": "200 ns", "optimizer.seed": 2}
    assert sweep.spec(5) == pair.load("gate.duration=250", "optimizer.seed=3", "controls.splines=9")
    assert sweep.spec(0).gate.duration == 200
    with pytest.raises(InputError, match="0 to 5"):
        sweep.spec(6)


def test_a_single_run_ignores_the_sweep(pair):
    spec = pair.extended(SWEEP).load()
    assert "ignored" in spec.notes[0]
    assert "sweep" not in dump_spec(spec)


def test_a_swept_key_needs_no_base_value(single):
    single.write(single.text.replace("duration = 40\n", SWEEP))
    assert load_sweep(single.path).spec(3).gate.duration == 250


def test_swept_paths_are_relative_to_the_spec(single, tmp_path):
    single.extended('[sweep]\n"optimizer.initial" = ["a.h5"]\n')
    assert load_sweep(single.path).spec(0).optimizer.initial == str(tmp_path / "a.h5")


def test_the_lists_can_be_overridden(pair):
    assert load_sweep(pair.extended(SWEEP).path, ["sweep.optimizer.seed=[7]"]).count == 2


def test_failing_tasks_are_named_with_their_values(single):
    sweep = load_sweep(single.extended(SWEEP.replace("250", "2.5e-7")).path)
    with pytest.raises(InputError) as error:
        sweep.validate_all()
    heading, problem, tasks = str(error.value).splitlines()
    assert "3 of 6 tasks" in heading
    assert "single.toml:9: gate.duration: " in problem
    assert "task 3 (gate.duration = 2.5e-07, optimizer.seed = 1) and in 4, 5" in tasks


def test_a_million_tasks_are_not_enumerated(single):
    values = list(range(1000))
    sweep = load_sweep(single.path, [f"sweep.optimizer.seed={values}", f"sweep.optimizer.restarts={values}"])
    optimizer = sweep.spec(123_456).optimizer
    assert (sweep.count, optimizer.seed, optimizer.restarts) == (10**6, 123, 456)


@pytest.mark.parametrize(
    ("table", "overrides", "expected"),
    [
        ("", [], "nothing to sweep"),
        ('[sweep]\n"gate.durtion" = [1]', [], 'did you mean "duration"'),
        ('[sweep]\n"gate.duration" = 5', [], "expected a list"),
        ('[sweep]\n"gate.duration" = []', [], "one or more"),
        ('[sweep]\n"qudit.0.frequency" = [5]\n"qudit.q5.frequency" = [6]', [], "same key"),
        ('[sweep]\n"solver.steps" = [5]\n"solver.steps_per_period" = [6]', [], "same key"),
        (SWEEP, ["optimizer.seed=4"], "is swept"),
    ],
)
def test_bad_sweeps(pair, table, overrides, expected):
    with pytest.raises(InputError, match=expected):
        load_sweep(pair.extended(table).path, overrides)
