"""The laboratory frame's checks are in `model_checks`."""

from qctrl_cli.solver.simulation.model_checks import full_lab_frame_infidelity, lab_frame_infidelity

__all__ = ["full_lab_frame_infidelity", "lab_frame_infidelity"]
