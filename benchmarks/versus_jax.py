"""Objective plus gradient of the CNOT at 20,750 Störmer-Verlet steps, beside the same scheme in jitted JAX."""

from common import CONFIGS, median_seconds, use_cores

use_cores(1)  # before JAX counts them

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402

from qctrl_cli import load_spec  # noqa: E402
from qctrl_cli.controls.splines import spline_matrix  # noqa: E402
from qctrl_cli.dynamics import StormerVerlet  # noqa: E402
from qctrl_cli.model import build_problem  # noqa: E402
from qctrl_cli.solver.objective.discrete import Objective  # noqa: E402
from qctrl_cli.solver.parallel.workers import Workers  # noqa: E402

STEPS, NEUMANN_TERMS = 20_750, 5
jax.config.update("jax_enable_x64", True)

problem = build_problem(load_spec(CONFIGS / "cnot.toml"))
size, a = problem.space.size, problem.duration / STEPS / 2
drift, weights = problem.drift.dense(size).real, problem.guard.dense(size).real.diagonal()[:, None]
lowering = np.array([drive.operator.dense(size).real for drive in problem.drives])
symmetric, skew = lowering + lowering.swapaxes(1, 2), lowering - lowering.swapaxes(1, 2)
times = a * np.arange(2 * STEPS + 1)
splines = spline_matrix(times, problem.duration, problem.shape.waveforms[0].splines)
waves = np.exp(1j * np.multiply.outer([waveform.carriers for waveform in problem.shape.waveforms], times))


def apply(matrix: jax.Array, x: jax.Array) -> jax.Array:
    """XLA fuses this form, and not a small `@`. With the checkpoint below, it makes JAX four times faster."""
    return (matrix[:, :, None] * x).sum(axis=1)


def solve(s: jax.Array, right: jax.Array) -> jax.Array:
    x = right
    for _ in range(NEUMANN_TERMS):
        x = right + a * apply(s, x)
    return x


@jax.checkpoint
def step(state: tuple, samples: jax.Array) -> tuple[tuple, jax.Array]:
    u, v = state
    k0, km, k1 = drift + jnp.tensordot(samples.real, symmetric, 1)
    s0, sm, s1 = jnp.tensordot(samples.imag, skew, 1)
    w = solve(sm, v + a * apply(km, u))
    u1 = solve(s1, u + a * (apply(s0, u) - apply(k0 + k1, w)))
    return (u1, w + a * (apply(km, u1) + apply(sm, w))), jnp.sum(weights * (u**2 + u1**2 + 2 * w**2)) / 2


@jax.jit
@jax.value_and_grad
def peer(vector: jax.Array) -> jax.Array:
    envelopes = vector.reshape(*waves.shape[:2], 2, -1) @ splines.T
    d = ((envelopes[:, :, 0] + 1j * envelopes[:, :, 1]) * waves).sum(axis=1).T
    initial = problem.target.initial.real
    (u, v), guard = jax.lax.scan(step, (initial, 0 * initial), jnp.stack([d[:-1:2], d[1::2], d[2::2]], axis=1))
    return 1 - abs(jnp.vdot(problem.target.states(), u - 1j * v) / initial.shape[1]) ** 2 + guard.mean()


objective = Objective(problem, StormerVerlet, STEPS, Workers(1))
alpha = np.random.default_rng(0).uniform(-0.06, 0.06, len(problem.shape.vector))


def ours() -> tuple[float, np.ndarray]:
    evaluation = objective.evaluate(alpha, normalized=False)
    return evaluation.value(), objective.gradient(evaluation)


(value, gradient), (peer_value, peer_gradient) = ours(), peer(alpha)
mismatch = np.linalg.norm(gradient - peer_gradient) / np.linalg.norm(gradient)
print(f"The objectives differ by {abs(value - peer_value):.0e}, and the gradients by {mismatch:.0e}.")
# They take turns, so that both meet the same load.
rounds = [(median_seconds(lambda: jax.block_until_ready(peer(alpha)), 1), median_seconds(ours, 1)) for _ in range(21)]
theirs, mine = np.median(rounds, axis=0)
print(f"JAX {1e3 * theirs:.0f} ms, qctrl {1e3 * mine:.1f} ms: {theirs / mine:.1f} times faster")
