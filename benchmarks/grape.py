"""The peer: QuTiP's GRAPE on a qctrl spec. Arguments: spec, time slots, bound of each quadrature in GHz, seed."""

import json
import sys
from math import tau

import numpy as np
import qutip
from qutip_qtrl.pulseoptim import optimize_pulse_unitary

from qctrl_cli import load_spec
from qctrl_cli.model import build_problem

problem = build_problem(load_spec(sys.argv[1]))
slots, bound, size = int(sys.argv[2]), tau * float(sys.argv[3]), problem.space.size
np.random.seed(int(sys.argv[4]))

lowering = [qutip.Qobj(drive.operator.dense(size)) for drive in problem.drives]
controls = [control for a in lowering for control in (a + a.dag(), 1j * (a - a.dag()))]
# Zero columns for the guard states leave them out of the overlap.
target = qutip.Qobj(problem.target.states() @ problem.target.initial.conj().T)
result = optimize_pulse_unitary(
    qutip.Qobj(problem.drift.dense(size)),
    controls,
    qutip.qeye(size),
    target,
    slots,
    problem.duration,
    amp_lbound=-bound,
    amp_ubound=bound,
    init_pulse_type="RND",
    pulse_scaling=0.25 * bound,
    # Its error is 1 − |overlap|, which is half of the infidelity.
    fid_err_targ=problem.spec.optimizer.target_infidelity / 2,
    min_grad=1e-20,
    max_iter=100_000,
    max_wall_time=600,
)
print(json.dumps({"infidelity": 1 - (1 - result.fid_err) ** 2, "iterations": int(result.num_iter)}))
