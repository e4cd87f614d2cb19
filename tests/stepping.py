"""Driving an integrator directly, with no pulse."""

import numpy as np


def controls_at(times):
    return np.stack([np.exp(2j * times) * np.sin(times), np.cos(3 * times) + 0j], axis=-1)


def propagate(stepper, controls, initial):
    step, length, offsets = stepper.grid
    if callable(controls):
        controls = controls((np.arange(length)[:, None] + offsets) * step)
    return stepper.forward(stepper.channels(controls), initial, lambda: None)
