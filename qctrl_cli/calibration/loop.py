"""The whole calibration: plan a round, wait for its counts, fit them, and correct the pulse."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qctrl_cli.calibration.correction import corrected
from qctrl_cli.calibration.counts import read_counts, readout_works
from qctrl_cli.calibration.design import design_round
from qctrl_cli.calibration.ending import finish, progress, was_calibrated
from qctrl_cli.calibration.experiments import GATE, Counts, Play, Round
from qctrl_cli.calibration.findings import Findings, analyse, belief_before
from qctrl_cli.calibration.folder import COUNTS, Folder
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.verdict import Measured, Settings, round_to_correct, verdict_on
from qctrl_cli.errors import SystemFault
from qctrl_cli.model import build_problem
from qctrl_cli.model.frame_phases import frame_frequencies
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.ipopt.route import load_ipopt
from qctrl_cli.waiting import phase

_log = logging.getLogger(__name__)
WAITING = "waiting"
# A gate with a larger error than this shows that the model is still poor, so the next round explores again.
_FAR_OFF = 0.03
# After a round that made things worse, the correction goes only this share of the way.
_CAUTIOUS_STEP = 0.5


class Calibrator:
    """The calibration of one pulse in one folder. `origin` is the pulse's name in messages."""

    def __init__(self, source: Result, origin: str, path: Path, settings: Settings, workers: Workers) -> None:
        self._source, self._folder, self._settings, self._workers = source, Folder(path), settings, workers
        self._model = PlayModel(build_problem(source.spec, source.pulse.zeroed()), workers)
        self._folder.open_for(source, origin)

    def run(self, measure: Callable[[Path], None] | None) -> dict[str, Any]:
        """Go on as far as there are counts, which `measure` writes into a round's folder. Return the JSON keys."""
        load_ipopt()  # IPOPT brings its own BLAS, which must be loaded before BLAS is held to one thread
        folder, history, counts = self._folder, list[Measured](), None
        while True:
            number = len(history) + 1
            if not folder.has(number, COUNTS) and history and (verdict := verdict_on(history, self._settings)):
                with self._workers.working():
                    return finish(folder, self._model, self._source, history, verdict, self._settings)
            if not folder.has(number):
                with self._workers.working(), phase(f"round {number}"):
                    self._plan(history)
            round_, path = folder.read_round(number), folder.of_round(number)
            if not folder.has(number, COUNTS):
                if measure is None:
                    waiting = {"status": WAITING, "round": str(path), "experiments": len(round_.circuits)}
                    return waiting | progress(history, self._settings)
                with phase(f"round {number}: waiting for the laboratory"):
                    measure(path)
                if not folder.has(number, COUNTS):
                    raise SystemFault(f"{path / COUNTS}: the laboratory has ended without writing this file.")
            counts, previous = read_counts(path / COUNTS, round_), counts
            findings = folder.read_findings(number, counts) or self._fit(round_, counts, history, previous)
            history.append(Measured(round_, findings))

    def _fit(self, round_: Round, counts: Counts, history: Sequence[Measured], previous: Counts | None) -> Findings:
        findings = Findings(int(counts.shots.sum()))
        if readout_works(round_, counts):
            with self._workers.working(), phase(f"round {round_.number}"):
                findings = analyse(self._model, round_, counts, history[-1].findings if history else None, previous)
        self._folder.write_findings(round_.number, findings, counts)
        if Measured(round_, findings).is_trusted:
            _log.info("Round %d measured a coherent error of %.1e ± %.0e.", round_.number, *findings.coherent)
        return findings

    def _plan(self, history: Sequence[Measured]) -> None:
        model, source, shots = self._model, self._source, self._settings.shots
        if not history:
            virtual_z = dict.fromkeys(model.register.qubits, 0.0) | (source.virtual_z or {})
            gate = Play(source.pulse, frame_frequencies(model.problem), virtual_z)
            belief = belief_before(model, None)
            round_ = design_round(model, gate, belief, shots, None, explores=not was_calibrated(source))
            self._folder.write_round(round_, model.problem, source)
            return
        last, base, step = history[-1], round_to_correct(history), 1.0
        if base is not last:
            _log.info(
                "Round %d made things worse. Going back to round %d's pulse.", last.round.number, base.round.number
            )
            step = _CAUTIOUS_STEP ** (last.round.number - base.round.number)
        goal = self._settings.goal
        found = corrected(model, last.findings, base.round.plays[GATE], base.findings.unitary, goal, step=step)
        explores = not last.round.explores and last.findings.coherent.value > _FAR_OFF
        belief = belief_before(model, last.findings, may_have_moved=explores)
        round_ = design_round(model, found.play, belief, shots, last.round, explores=explores)
        self._folder.write_round(round_._replace(expected=found.expected), found.problem)
