"""Calibration from Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qctrl_cli.api import arguments
from qctrl_cli.api.result import Result
from qctrl_cli.api.stopping import working_in
from qctrl_cli.api.watching import progress_shown
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.errors import InputError
from qctrl_cli.model import result as plain
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.solver.parallel.workers import Workers

if TYPE_CHECKING:
    from qctrl_cli.spec.formats.files import FileName

_MOST_SHOTS, _MOST_ROUNDS = 10**8, 100
_LEAST_SHOTS = 10


@dataclass(frozen=True, repr=False)
class Calibration(Shown):
    """What `qctrl_cli.calibrate` returns. The figures are None until the calibration has ended."""

    folder: Path
    keys: Mapping[str, Any]
    """These are the JSON keys of `qctrl calibrate`."""

    @property
    def status(self) -> str:
        """This is "goal-met", "goal-missed", or "waiting" if a round has no counts yet."""
        return str(self.keys["status"])

    @property
    def measured_infidelity(self) -> float | None:
        """The coherent error of the saved pulse, as it was measured."""
        return self.keys.get("measured_infidelity")

    @property
    def uncertainty(self) -> float | None:
        """One standard deviation of `measured_infidelity`."""
        return self.keys.get("uncertainty")

    @property
    def rounds(self) -> int:
        return int(self.keys["rounds"])

    @property
    def shots(self) -> int:
        return int(self.keys["shots"])

    @property
    def fitted(self) -> dict[str, dict[str, float]]:
        """Each parameter's `value` and `error`, by its name."""
        return dict(self.keys.get("fitted", {}))

    @property
    def result(self) -> Result | None:
        """The calibrated pulse, as `read_pulse` gives it."""
        if "pulse" not in self.keys:
            return None
        return Result.of(read_intact_pulse(self.folder / self.keys["pulse"]["file"]))

    def summary(self) -> dict[str, Any]:
        return dict(self.keys)

    def _card(self) -> Card:
        rows = [("measurements", f"{self.shots:,} shots in {self.rounds} round(s)")]
        if self.measured_infidelity is not None:
            measured = f"{self.measured_infidelity:.2e} ± {self.uncertainty:.1e}"
            rows.insert(0, ("coherent error", f"{measured}  (goal {self.keys['goal']:g})"))
        if "round" in self.keys:
            rows.append(("waiting for", str(Path(self.keys["round"], "counts.csv"))))
        rows.append(("folder", str(self.folder)))
        return Card(f"Calibration: {self.status}", rows, notes=self.keys.get("notes", ()))


def calibrate(
    pulse: Result | FileName,
    measure: Callable[[Path], Mapping[Any, Mapping[str, int]] | None] | None = None,
    output: FileName | None = None,
    *,
    goal: float = 3e-4,
    shots: int = 1000,
    rounds: int = 6,
    threads: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Correct a pulse from measured counts, as `qctrl calibrate` does. docs/calibration.md describes the files.

    Args:
        pulse: A result or a pulse file.
        measure: It is called with each round's folder, and runs the experiments of experiments.json there. It either
            writes counts.csv, or returns the counts by id and outcome, as in `{"1001": {"00": 960, "01": 40}}`.
            With None, the call returns as soon as a round waits for its counts.
        output: The folder of the calibration, in which an earlier call's work goes on. With None, a new one is made
            among the system's temporary files, and is left there.
        goal: The coherent error that the measured pulse must be within.
        shots: How often each experiment is run.
        rounds: The most rounds of experiments.
        threads: How many threads to use. The default is that of `optimize`.
        progress: Show the round and its stage, as for `optimize`. Nothing is shown while `measure` runs.

    Returns:
        The outcome. A missed goal raises nothing, so look at its `status`.

    Examples:
        >>> import qctrl_cli
        >>> sampled = qctrl_cli.optimize("x_gate.toml", overrides={"instrument.rate": 1, "gate.basis": "dressed"})
        >>> calibration = calibrate(sampled, output="calibration")
        >>> calibration.status, (calibration.folder / "round-1" / "experiments.json").exists()
        ('waiting', True)
    """
    from qctrl_cli.calibration.counts import counts_text
    from qctrl_cli.calibration.coverage import refuse_uncovered
    from qctrl_cli.calibration.folder import COUNTS
    from qctrl_cli.calibration.loop import Calibrator
    from qctrl_cli.calibration.verdict import Settings

    if isinstance(goal, bool) or not isinstance(goal, Real) or not 1e-9 <= float(goal) < 1:
        raise InputError(f"goal: expected an infidelity from 1e-9 to below 1, such as 3e-4, but got {goal!r}.")
    arguments.function(measure, "measure")
    settings = Settings(
        float(goal),
        arguments.whole_number(shots, "shots", _LEAST_SHOTS, _MOST_SHOTS),
        arguments.whole_number(rounds, "rounds", 1, _MOST_ROUNDS),
    )
    workers = Workers(arguments.threads(threads))
    source: plain.Result
    if isinstance(pulse, plain.Result):
        source, origin = pulse, "the pulse"
    else:
        path = arguments.file_name(pulse, "pulse", "a result or a file's name")
        source, origin = read_intact_pulse(path), str(path)
    refuse_uncovered(source.spec, origin)

    def measure_and_save(round_folder: Path) -> None:
        assert measure is not None
        with hidden():  # the laboratory's code may print, or ask a question
            counts = measure(round_folder)
        if counts is not None and not (round_folder / COUNTS).exists():
            write_whole(round_folder / COUNTS, counts_text(counts))

    with progress_shown(progress) as hidden, working_in(output, "calibration") as folder:
        calibrator = Calibrator(source, origin, folder, settings, workers)
        return Calibration(folder, calibrator.run(None if measure is None else measure_and_save))
