"""The gradient of a CNOT on two qutrits under decay, to an error of 1e-4, beside dynamiqs at several settings."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import print_header, print_row, use_cores

use_cores(1)

import numpy as np  # noqa: E402

from qctrl_cli import load_spec  # noqa: E402
from qctrl_cli.dynamics import Splitting  # noqa: E402
from qctrl_cli.model import build_problem  # noqa: E402
from qctrl_cli.model.decay import jumps_of  # noqa: E402
from qctrl_cli.solver.objective.discrete import Objective  # noqa: E402
from qctrl_cli.solver.parallel.workers import Workers  # noqa: E402

HERE, ERROR = Path(__file__).parent, 1e-4
# At this tolerance its error is well above 1e-4, which favours it. Each setting compiles for about a minute.
SETTINGS = ("Dopri8:dia:1e-6", "Tsit5:dia:1e-6", "Dopri8:dense:1e-6")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--python", default=sys.executable, help="one that has dynamiqs")
parser.add_argument("--settings", nargs="+", default=SETTINGS, metavar="METHOD:LAYOUT:TOLERANCE")
parser.add_argument("--precision", choices=("single", "double"), default="double", help="of dynamiqs")
options = parser.parse_args()

overrides = [
    "qudit.a.guard_levels=1",
    "qudit.b.guard_levels=1",
    "gate.virtual_z=false",
    "controls.carriers=[-0.055,0.055]",
]
problem = build_problem(load_spec(HERE / "problems" / "cnot_under_decay.toml", overrides))
alpha = np.random.default_rng(0).uniform(-0.06, 0.06, problem.shape.size)


def all_inputs(steps: int) -> np.ndarray:
    """Return 𝓔(|i⟩⟨j|) for the 16 inputs, one to a row, from the 8 columns that qctrl evolves."""
    size = problem.space.size
    packed = Objective(problem, Splitting, steps, Workers(1)).evaluate(alpha).run.finals[0].T.reshape(-1, size, size)
    finals, adjoints = np.zeros((4, 4, size, size), complex), packed.conj().swapaxes(1, 2)
    finals[[0, 2], [0, 2]], finals[[1, 3], [1, 3]] = (packed + adjoints)[:2] / 2, (packed - adjoints)[:2] / 2j
    left, right = np.triu_indices(4, 1)
    finals[left, right], finals[right, left] = packed[2:] / 2**0.5, adjoints[2:] / 2**0.5
    return finals.reshape(16, -1)


truth, steps = all_inputs(20_000), 200
while (own_error := np.linalg.norm(all_inputs(steps) - truth, axis=1).max()) > ERROR:
    steps += 25
objective = Objective(problem, Splitting, steps, Workers(1))


def ours() -> tuple[float, np.ndarray]:
    began = time.process_time()
    gradient = objective.gradient(objective.evaluate(alpha), leakage_weight=0)
    return time.process_time() - began, gradient


with tempfile.TemporaryDirectory() as folder:
    waveforms = problem.shape.waveforms
    np.savez(
        task := Path(folder) / "task.npz",
        duration=problem.duration,
        drift=problem.drift.array,
        operators=[drive.operator.array for drive in problem.drives],
        jumps=[jump.array for jump in jumps_of(problem)],
        carriers=[waveform.carriers for waveform in waveforms],
        coefficients=alpha.reshape(len(waveforms), -1, 2, waveforms[0].splines),
        initial=problem.target.initial,
        target=problem.target.states(),
        truth=truth,
    )
    command = [options.python, HERE / "peers" / "lindblad_dynamiqs.py", task, options.precision]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def theirs(*setting: object) -> list:
            print(json.dumps(setting), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        print(f"qctrl takes {steps} steps, for an error of {own_error:.1e}.")
        print_header("dynamiqs", "tolerance", "error", "its s", "qctrl's s", "ratio", "gradients differ by")
        for method, layout, text in (setting.split(":") for setting in options.settings):
            tolerance = float(text)
            rounds = [(theirs(method, tolerance, layout), ours()) for _ in range(3)]  # in turns, for the same load
            (_, error, gradient), (_, own) = rounds[0]
            peer_seconds, own_seconds = (median(each[0] for each in side) for side in zip(*rounds, strict=True))
            mismatch = np.linalg.norm(own - gradient) / np.linalg.norm(own)
            figures = (
                f"{peer_seconds:.2f}",
                f"{own_seconds:.3f}",
                f"{peer_seconds / own_seconds:.0f}",
                f"{mismatch:.0e}",
            )
            print_row(f"{method}, {layout}", tolerance, f"{error:.1e}", *figures)
