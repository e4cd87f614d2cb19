"""The virtual-Z phases that bring final states closest to a target."""

import numpy as np

_SEARCH_ANGLES = np.linspace(-np.pi, np.pi, 48, endpoint=False)
_SEARCH_ROUNDS = 3
# Phases at which f reaches this share of its upper bound lie near its highest maximum, so they need no search.
_CLOSE = 0.8
_NEWTON_STEPS, _LONGEST_STEP = 30, 0.2
# Newton's method squares the error, so the error after a step this short is negligible.
_SETTLED = 1e-6


def best_phases(overlaps: np.ndarray, weights: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """Return the phases θ, one for each qudit, that bring the final states closest to the target.

    They maximize f(θ) = Σ_node weights[node] |Σ_e overlaps[node, e] exp(−i kets[e]·θ)|², where e runs over the
    essential states and `kets` has the qudits' levels in each. A weight may be negative.
    """

    def value(phases: np.ndarray) -> np.ndarray:
        return abs(np.exp(-1j * phases @ kets.T) @ overlaps.T) ** 2 @ weights

    def searched(phases: np.ndarray) -> np.ndarray:
        """Improve the phases by scanning each in turn over a whole circle."""
        for qudit in np.tile(np.flatnonzero(kets.any(axis=0)), _SEARCH_ROUNDS):
            trials = phases + np.outer(_SEARCH_ANGLES, np.arange(len(phases)) == qudit)
            phases = trials[value(trials).argmax()]
        return phases

    # Near a solution the phases can be read off the singly excited states.
    single = np.where(kets.sum(axis=1, keepdims=True) == 1, kets, 0)
    phases = np.angle((weights * overlaps[:, 0].conj()) @ overlaps @ single)
    if not value(phases) > _CLOSE * weights @ abs(overlaps).sum(axis=1) ** 2:
        phases = max(searched(phases), searched(0 * phases), key=lambda candidate: float(value(candidate)))

    for _ in range(_NEWTON_STEPS):
        turned = overlaps * np.exp(-1j * kets @ phases)
        sums, slopes = weights * turned.sum(axis=1).conj(), -1j * turned @ kets
        gradient = (sums @ slopes).real
        hessian = ((slopes.conj().T * weights) @ slopes - (kets.T * (sums @ turned)) @ kets).real
        if not np.isfinite(hessian).all():  # The time grid was unstable.
            break
        curvatures, axes = np.linalg.eigh(hessian)
        # In a state transfer, f may not depend on some of the phases, whose curvature is then zero.
        floor = 1e-9 * abs(curvatures).max() + 1e-300
        move = axes @ (gradient @ axes / np.maximum(abs(curvatures), floor))
        phases = phases + np.clip(move, -_LONGEST_STEP, _LONGEST_STEP)
        if abs(move).max() < _SETTLED:
            break
    return (phases + np.pi) % (2 * np.pi) - np.pi
