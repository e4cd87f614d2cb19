"""A laboratory in which to play qctrl's pulses, built from the manual's formulas and none of qctrl's code.

It reads a spec's tables as plain dicts, and a pulse from the files that qctrl wrote. Everything is in GHz and ns, and
in the laboratory frame. For example, with the folder `tests` on the path:

    experiment = Experiment.from_tables(tables, "cnot.h5")
    experiment.infidelity()  # with the best virtual Z
    experiment.on_device(transmons=True, rotating_wave=False).with_more_levels().infidelity()

| module | what it holds |
|---|---|
| `operators`, `circuits` | the matrices of oscillators, and those of circuits from scqubits |
| `device` | coupled qudits, fitted to their bare or measured frequencies |
| `drives` | the way from a pulse's files, through an instrument, to a laboratory signal |
| `evolution` | the Schrödinger equation, by split steps or in QuTiP |
| `experiment` | a pulse on a device, and the figures that qctrl reports for it |
| `matrices` | the infidelity on a device that is given as matrices |
"""

from truth.laboratory.device import Device
from truth.laboratory.experiment import Experiment
from truth.laboratory.matrices import infidelity
from truth.laboratory.operators import charge, dressed, lowering, on, oscillator

__all__ = ["Device", "Experiment", "charge", "dressed", "infidelity", "lowering", "on", "oscillator"]
