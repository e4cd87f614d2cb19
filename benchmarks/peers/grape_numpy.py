"""GRAPE in plain NumPy: exact propagators and gradients on each slot, and SciPy's L-BFGS-B."""

import sys

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from task import GOAL, Task, Trace, keep_freed_memory, parse_arguments, read_task


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def infidelity_and_gradient(amplitudes: np.ndarray, task: Task) -> tuple[float, np.ndarray]:
    """`amplitudes` is [slot, control], flattened."""
    controls, size = task.controls.reshape(len(task.controls), -1), len(task.drift)
    hamiltonians = (amplitudes.reshape(-1, len(controls)) @ controls).reshape(-1, size, size) + task.drift
    step = task.duration / len(hamiltonians)
    energies, bases = np.linalg.eigh(hamiltonians)
    angles = energies * (step / 2)
    phases, inverses = np.exp(-1j * angles), adjoint(bases)
    # Half a slot each: into its eigenbasis and on to its middle, then on to its end and back out.
    entering, leaving = phases[:, :, None] * inverses, bases * phases[:, None, :]

    # `middles` is U(t) at the middle of each slot, in that slot's eigenbasis.
    middles = np.empty_like(bases)
    middle = middles[0] = entering[0]
    for link, following in zip(entering[1:] @ leaving[:-1], middles[1:], strict=True):
        middle = link.dot(middle, following)
    mismatch = adjoint(task.target) @ leaving[-1] @ middle / task.essential
    overlap = mismatch.trace()

    # U is unitary, so no backward sweep is needed. The mean of exp(i (E_j − E_k) t) over a slot is a sinc.
    response = (middles.reshape(-1, size) @ (overlap.conjugate() * mismatch)).reshape(bases.shape) @ adjoint(middles)
    gaps = angles[:, :, None] - angles[:, None, :]
    response *= np.divide(np.sin(gaps), gaps, out=np.ones_like(gaps), where=gaps != 0)
    traces = (bases @ response @ inverses).reshape(len(bases), -1) @ adjoint(controls)
    return 1 - abs(overlap) ** 2, -2 * step * traces.imag.ravel()


def main() -> int:
    options = parse_arguments(__doc__)
    keep_freed_memory()
    task, trace = read_task(options.spec), Trace()
    start = np.random.default_rng(options.seed).uniform(
        -options.start, options.start, options.slots * len(task.controls)
    )

    def after_iteration(intermediate_result: OptimizeResult) -> None:
        trace.add(intermediate_result.fun)
        if intermediate_result.fun <= GOAL or trace.seconds > options.cap:
            raise StopIteration

    minimize(
        infidelity_and_gradient,
        start,
        args=(task,),
        method="L-BFGS-B",
        jac=True,
        bounds=np.tile([-1, 1], (len(start), 1)),
        callback=after_iteration,
        # Only the goal and the cap end the search.
        options={"maxcor": options.memory, "ftol": 0, "gtol": 0, "maxiter": np.inf, "maxfun": np.inf},
    )
    return trace.finish(options.cap)


if __name__ == "__main__":
    sys.exit(main())
