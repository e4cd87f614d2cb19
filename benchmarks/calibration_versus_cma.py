"""CMA-ES in the laboratories of calibration.py, with at least ten times the shots that qctrl needs on average.

    python benchmarks/calibration_versus_cma.py [cnot] [cz] [x]

It is tuned in its favour. It searches only along the few directions that change the gate, which the model gives it,
each scaled to turn the gate equally. Its Z phases are free and start at their true best, and no limit binds its pulse.
Its circuits grow longer as it improves. Each device is tried with two numbers of evaluations, and the better true
error counts.
"""

import functools
import itertools
import sys
import tempfile
from math import tau
from pathlib import Path
from typing import Any

import cma
import numpy as np
from calibration import FIRST_SEED, Laboratory, designed
from common import print_header, print_row

import qctrl_cli
from qctrl_cli.calibration.experiments import ROTATIONS, Play
from qctrl_cli.calibration.folder import entry_of, samples_text
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.prediction.register import PAULIS
from qctrl_cli.model import build_problem
from qctrl_cli.model.frame_phases import frame_frequencies
from qctrl_cli.model.rotations.fit import best_angles
from qctrl_cli.solver.parallel.workers import Workers

# For each gate: the shots, the first step in rad, and how many devices are drawn. Simulating a CNOT is slow.
GATES = {"cnot": (3_000_000, 0.15, 2), "cz": (3_000_000, 0.15, 3), "x": (1_000_000, 0.015, 5)}
EVALUATIONS, CIRCUITS, REPEATS = (300, 600), 16, (1, 2, 4, 8, 16)
# A first step changes the pulse by at most this share, since the directions hold only near it.
MOST_CHANGE = 0.02
# The circuits are made longer once they succeed this often, and shorter below the second share.
TOO_EASY, TOO_HARD = 0.75, 0.4


class QuickLaboratory(Laboratory):
    """Trials are simulated by a split step, with all decay before it. The final pulse is judged by QuTiP's solver."""

    def __init__(self, pulse_file: Path, seed: int) -> None:
        super().__init__(pulse_file, seed)
        self.idle = self.drift()
        self.decay, self.lowering, self.number = map(functools.cache, (self.decay, self.lowering, self.number))

    def slices(self, folder: Path, pulse: dict[str, Any]) -> list[np.ndarray]:
        (hamiltonian, dressed), (times, terms) = self.idle, self.controls(folder, pulse)
        step, size = times[1] - times[0], len(dressed)
        half = (-0.5j * tau * step * hamiltonian).expm().full()
        operators = np.array([operator.full().ravel() for operator, _ in terms])
        slices, one = [], np.eye(size)
        for coefficients in np.array_split(np.transpose([signal for _, signal in terms]), 16):
            kicks = (-1j * tau * step * coefficients @ operators).reshape(-1, size, size)
            steps = half @ half @ (one + kicks + kicks @ kicks @ (one / 2 + kicks / 6))
            product = functools.reduce(lambda before, after: after @ before, steps)
            slices.append(dressed.conj().T @ half.conj().T @ product @ half @ dressed)
        slices[-1] = self.frame_turn(pulse)[:, None] * slices[-1]
        return [functools.reduce(lambda before, after: after @ before, slices)]


class Tuner:
    def __init__(self, pulse_file: Path, step: float) -> None:
        self.file, result = pulse_file, qctrl_cli.read_pulse(pulse_file)
        self.problem = problem = build_problem(result.spec, result.pulse.zeroed())
        self.model = PlayModel(problem, Workers(1))
        phases = np.zeros(len(problem.space.names)) if result.phases is None else result.phases
        self.pulse, self.start = result.pulse, np.append(result.pulse.vector, phases)
        self.directions = self._directions(step)
        self.circuits = {repeat: self._circuits_with_one_outcome(repeat) for repeat in REPEATS}

    def play(self, vector: np.ndarray) -> Play:
        phases = dict(zip(self.problem.space.names, vector[self.pulse.size :].tolist(), strict=True))
        return Play(self.pulse.with_vector(vector[: self.pulse.size]), frame_frequencies(self.problem), phases)

    def _directions(self, step: float) -> np.ndarray:
        """Return the least changes of the pulse and its phases that turn the gate by `step` rad, as rows."""
        is_free = np.append(self.problem.free_coefficients, np.ones(len(self.problem.space.names), bool))
        scales = np.where(np.arange(len(self.start)) < self.pulse.size, np.linalg.norm(self.pulse.vector), 100.0)
        units = np.diag(scales)[is_free]
        plays = [self.play(vector) for vector in (self.start, *(self.start + 1e-6 * units))]
        first, *others = self.model.unitaries(plays, np.zeros(len(self.model)))
        slopes = self.model.register.error_angles(1j * first.conj().T @ (np.array(others) - first) / 1e-6)
        _, sizes, rows = np.linalg.svd(slopes, full_matrices=False)
        # A direction is left out if a change as large as the whole pulse would hardly turn the gate.
        lengths = np.minimum(step / sizes, MOST_CHANGE)
        return (lengths[:, None] * rows)[sizes > 0.3] @ units

    def start_for(self, laboratory: Laboratory) -> np.ndarray:
        """Return the designed pulse with the Z phases that are truly best for it, as a Ramsey experiment would give."""
        (unitary,) = laboratory.slices(*self.written(self.start))
        essential, target = self.problem.space.essential, self.problem.target
        gate = np.exp(1j * target.kets @ target.frame_angles)[:, None] * target.gate
        phases = best_angles(target.rotations, gate, unitary[np.ix_(essential, essential)][None], np.ones(1))
        return self.start + np.pad(phases, (self.pulse.size, 0))

    def _circuits_with_one_outcome(self, repeat: int) -> list[tuple[dict[str, Any], int]]:
        target = self.problem.target
        gate = np.exp(1j * target.kets @ target.frame_angles)[:, None] * target.gate
        single = {
            label: np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * PAULIS[axis]
            for label, (angle, axis) in ROTATIONS.items()
        }
        labels = list(itertools.product(single, repeat=len(self.model.register.qubits)))
        turns = np.array([functools.reduce(np.kron, [single[label] for label in each]) for each in labels])
        found = []
        for prepare, between in itertools.product(range(len(labels)), repeat=2):
            chances = abs(turns @ np.linalg.matrix_power(turns[between] @ gate, repeat) @ turns[prepare][:, 0]) ** 2
            for measure, outcome in np.argwhere(chances > 0.999)[:1]:
                rotations = {"prepare": labels[prepare], "between": labels[between], "measure": labels[measure]}
                found.append((rotations | {"repeat": repeat}, outcome))
        return found

    def written(self, vector: np.ndarray) -> tuple[Path, dict[str, Any]]:
        play = self.play(vector)
        self.file.with_name("trial.csv").write_text(samples_text(self.problem, play))
        return self.file.parent, entry_of(self.problem, play, "trial")

    def true_error_after(self, seed: int, shots: int, evaluations: int) -> float:
        laboratory, level, means = QuickLaboratory(self.file, seed), 0, []
        search = cma.CMAEvolutionStrategy(np.zeros(len(self.directions)), 1.0, {"seed": seed, "verbose": -9})
        start = self.start_for(laboratory)
        each = shots // (evaluations * CIRCUITS)
        for _ in range(evaluations // search.popsize):
            # A generation's trials get the same circuits, so that they are ranked fairly.
            pool = self.circuits[REPEATS[level]]
            circuits = [pool[place] for place in laboratory.random.integers(len(pool), size=CIRCUITS)]
            trials, successes = search.ask(), []
            for angles in trials:
                channel = laboratory.channel(*self.written(start + angles @ self.directions))
                chances = [laboratory.probabilities(circuit, channel)[outcome] for circuit, outcome in circuits]
                successes.append(laboratory.random.binomial(each, chances).mean() / each)
            search.tell(trials, [1 - share for share in successes])
            means.append(search.mean)
            if np.median(successes) > TOO_EASY:
                level = min(level + 1, len(REPEATS) - 1)
            elif np.median(successes) < TOO_HARD:
                level = max(level - 1, 0)
        # The mean of the last generations has less noise than the last one, unless the search is still moving.
        judge, ends = Laboratory(self.file, seed), (means[-1], np.mean(means[-len(means) // 4 :], axis=0))
        return min(judge.true_error(*self.written(start + angles @ self.directions)) for angles in ends)


def main() -> None:
    print_header("gate", "devices", "shots", "true error: best, median, worst", "below 3e-4")
    for gate in sys.argv[1:] or GATES:
        shots, step, devices = GATES[gate]
        with tempfile.TemporaryDirectory() as folder:
            tuner, errors = Tuner(designed(gate, Path(folder)), step), []
            for seed in range(FIRST_SEED, FIRST_SEED + devices):
                found = [tuner.true_error_after(seed, shots, evaluations) for evaluations in EVALUATIONS]
                print(gate, seed, len(tuner.directions), "directions", found, file=sys.stderr)
                errors.append(min(found))
        spread = ", ".join(f"{error:.1e}" for error in np.quantile(errors, [0, 0.5, 1]))
        print_row(gate, devices, f"{shots:,}", spread, sum(error < 3e-4 for error in errors))


if __name__ == "__main__":
    main()
