"""The device in QuTiP, built from the documented conventions and none of qctrl's operators."""

from math import tau

import numpy as np
import qutip

OPTIONS = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**7, "method": "vern9", "normalize_output": False}


class Device:
    def __init__(self, spec):
        self.spec, self.levels = spec, [qudit.levels for qudit in spec.qudits]
        self.a = {
            qudit.name: qutip.tensor(
                [qutip.destroy(n) if k == place else qutip.qeye(n) for k, n in enumerate(self.levels)]
            )
            for place, qudit in enumerate(spec.qudits)
        }
        self.n = {name: a.dag() * a for name, a in self.a.items()}
        self.lab = sum(
            tau * (q.frequency * self.n[q.name] - q.self_kerr / 2 * self.a[q.name].dag() ** 2 * self.a[q.name] ** 2)
            for q in spec.qudits
        )
        for coupling in spec.couplings:
            p, q = (self.a[name] for name in coupling.qudits)
            self.lab += tau * (
                coupling.exchange * (p.dag() * q + q.dag() * p) - coupling.cross_kerr * p.dag() * p * q.dag() * q
            )
        self.rotation = sum(tau * q.rotating_frequency * self.n[q.name] for q in spec.qudits)
        kets = np.ndindex(*(qudit.essential_levels for qudit in spec.qudits))
        self.essential = [np.ravel_multi_index(ket, self.levels) for ket in kets]

    def rotating(self, pulse, extra=0):
        terms = [self.lab - self.rotation + extra]
        for drive, d in zip(self.spec.drives, map(interpolated, pulse.waveforms), strict=True):
            if drive.type == "flux":
                terms.append([self.n[drive.qudit], d])
            else:
                terms += [[self.a[drive.qudit], d], [self.a[drive.qudit].dag(), d.conj()]]
        return qutip.QobjEvo(terms)

    def propagator(self, hamiltonian):
        return qutip.propagator(hamiltonian, self.spec.gate.duration, options=OPTIONS).full()

    def frame(self, frequencies):
        """exp(iT Σ (ω_r − ω_g) n), for ω_g in GHz."""
        tracked = sum(tau * frequency * n for frequency, n in zip(frequencies, self.n.values(), strict=True))
        return (1j * self.spec.gate.duration * (self.rotation - tracked)).expm().full()


def interpolated(waveform):
    times = np.linspace(0, waveform.duration, 4001)
    return qutip.coefficient(waveform(times), tlist=times, order=3)


def infidelity(states, target):
    return 1 - abs(np.vdot(target, states) / target.shape[1]) ** 2
