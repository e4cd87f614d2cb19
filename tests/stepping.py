"""Driving an integrator directly, with no pulse."""

import numpy as np

from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.matrix import Matrix


def controls_at(times):
    return np.stack([np.exp(2j * times) * np.sin(times), np.cos(3 * times) + 0j], axis=-1)


def propagate(stepper, controls, initial):
    step, length, offsets = stepper.grid
    if callable(controls):
        controls = controls((np.arange(length)[:, None] + offsets) * step)
    return stepper.forward(stepper.channels(controls), initial, lambda: None)


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_system(random, size, rate):
    """Complex terms of any pattern: a drift, two drives, two jumps and a guard."""
    drift, guard, *others = normal(random, 6, size, size) * (random.random((6, size, size)) < 0.7)
    arrays = drift + drift.conj().T, others[0], others[1], guard @ guard.conj().T, *(rate**0.5 * np.array(others[2:]))
    drift, first, second, guard, *jumps = map(Matrix.from_array, arrays)
    return OpenSystem(size, drift, [first, second], guard, jumps)
