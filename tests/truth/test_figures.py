"""Every figure that qctrl reports for a drawn spec is what the independent laboratory finds for the exported samples.

QCTRL_DRAWS sets the number of specs, and QCTRL_FIRST_DRAW the seed of the first.
"""

import os
from dataclasses import replace

import pytest
from truth.draws import Draw
from truth.figures import Figures, infidelity
from truth.laboratory import Experiment
from truth.laboratory.drives import Instrument, exported_samples

FIRST, DRAWS = int(os.environ.get("QCTRL_FIRST_DRAW", 0)), int(os.environ.get("QCTRL_DRAWS", 7))
EXPORT_RATE = 4


def assert_holds(figures, expected):
    assert {key: figures.get(key) for key in expected} == expected


def phases_of(reported):
    return reported.get("virtual_z_rad") or {}


def with_every_drive_sampled(experiment):
    """The export samples the ideal drives too. Their samples are then held, in each drive's rotating frame."""
    samples = exported_samples("samples.csv")

    def sampled(drive):
        instrument = Instrument(EXPORT_RATE, drive.waveform.rotating_frequency)
        return drive if drive.instrument else replace(drive, instrument=instrument, samples=samples[drive.name])

    return experiment.with_drives(sampled)


def assert_start_time_is_true(exported, figures, goal):
    def added(name, sevenths):
        return figures.added_by_a_late_start(name, sevenths, phases_of(exported), exported["phase_reference"])

    if "start_time" in exported:
        worst = max(added(name, sevenths) for name in exported["start_time"]["qudits"] for sevenths in range(1, 7))
        assert exported["start_time"]["worst_infidelity"] == pytest.approx(exported["infidelity"] + worst, rel=0.05)
    else:
        assert added(figures.experiment.gate.qudits[0], 3) < 1.05 * max(goal, 0.1 * exported["infidelity"])


@pytest.mark.parametrize("seed", range(FIRST, FIRST + DRAWS))
def test_every_figure_is_true(seed, spec_file, qctrl):
    def json_of(*arguments):
        done = qctrl(*arguments, "--json")
        assert done.code in (0, 3), done.err
        return done.json

    draw = Draw(seed)
    spec, goal = draw.write(spec_file), draw.tables["optimizer"]["target_infidelity"]
    has_ideal_drive = any("rate" not in drive for drive in draw.tables["drive"])
    checked = json_of("check", spec)
    optimized = json_of("optimize", spec, "--threads=1")
    exported = json_of(
        "export", "spec.h5", "-o", "samples.csv", *([f"--rate={EXPORT_RATE}"] if has_ideal_drive else [])
    )
    simulated = json_of("simulate", "spec.h5", "--extra-level", "--lab-frame", "--budget", "--threads=1")
    experiment = Experiment.from_tables(draw.tables, "spec.h5", "samples.csv").only(draw.part)
    figures = Figures(experiment, *draw.tables.get("noise", ()))

    assert_holds(checked, figures.of_check(checked))
    assert_holds(optimized, figures.of_optimize(phases_of(optimized)))
    if optimized.get("extra_level_infidelity") is not None:
        assert optimized["extra_level_infidelity"] == infidelity(figures.larger, phases_of(optimized), rel=0.02)

    assert_holds(simulated, figures.of_simulate(phases_of(simulated)))
    assert simulated["budget"] == figures.budget(phases_of(simulated))
    if not figures.noise:
        assert simulated["infidelity"] == infidelity(experiment), "a better virtual Z exists"
    spoilers = {
        "sensitivity": figures.sensitivity(draw.random),
        "beyond_model": figures.beyond_model(draw.with_neighbours, goal),
    }
    for key, expected in spoilers.items():
        assert (simulated.get(key) or {}) == expected
        assert_holds(expected, optimized.get(key) or {})  # `optimize` may skip some

    played = Figures(with_every_drive_sampled(experiment), figures.noise) if has_ideal_drive else figures
    assert_holds(exported, played.of_export(phases_of(exported)))
    assert_start_time_is_true(exported, played, goal)
