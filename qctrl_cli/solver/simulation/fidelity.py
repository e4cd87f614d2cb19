"""The gate infidelity J1 = 1 − |⟨V, U⟩|² / E² of final states, and its derivative.

With ignored qudits, |⟨V, U⟩|² is summed over the states that they may end in, which traces them out.
"""

from typing import NamedTuple

import numpy as np

from qctrl_cli.model.target import Target


class Score(NamedTuple):
    infidelities: np.ndarray
    """It holds J1 at each node of the noise."""
    cotangents: np.ndarray
    """It holds ∂J1/∂(Re U) + i ∂J1/∂(Im U) at each node."""
    phases: np.ndarray | None
    """These are the angles of the free rotations, such as the virtual-Z phases, or None if there are none."""


def score(
    target: Target,
    finals: np.ndarray,
    weights: np.ndarray,
    phases: np.ndarray | None = None,
    *,
    normalized: bool = True,
) -> Score:
    """Score finals [node, N, E]. Free phases that are not given are fitted to the weighted mean.

    A scheme that does not conserve the norm could push the paper's J1 below zero. The `normalized` J1
    divides by E‖U‖² in place of E², which closes that door and is the same for a unitary scheme.
    """
    columns = finals.shape[2]
    norms = (abs(finals) ** 2).sum(axis=(1, 2)) if normalized else np.full(len(finals), columns)
    if phases is None:
        # The best phases make J1 stationary, so the derivative needs no term for their change.
        phases = target.fit_phases(finals, weights / norms)
    infidelities, cotangents = _against(target.wanted(phases), finals, norms, normalized=normalized)
    lost = 1 - target.survival
    return Score(lost + target.survival * infidelities, target.survival * cotangents, phases)


def _against(
    wanted: np.ndarray, finals: np.ndarray, norms: np.ndarray, *, normalized: bool
) -> tuple[np.ndarray, np.ndarray]:
    columns, flat = finals.shape[2], wanted.reshape(len(wanted), -1)
    overlaps = finals.reshape(len(finals), -1) @ flat.conj().T / columns
    along = (overlaps @ flat).reshape(finals.shape)
    cotangents = -2 / norms[:, None, None] * along
    if not normalized:
        return 1 - (abs(overlaps) ** 2).sum(axis=1), cotangents
    # As the squared part of U that is not along V, J1 keeps its digits near zero and cannot be negative.
    infidelities = (abs(finals - along) ** 2).sum(axis=(1, 2)) / norms
    cotangents += (2 * (1 - infidelities) / norms)[:, None, None] * finals
    return infidelities, cotangents
