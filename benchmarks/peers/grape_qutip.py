"""QuTiP's GRAPE, from the package qutip-qtrl."""

import sys
from math import sqrt

import numpy as np
import qutip
from qutip_qtrl.pulseoptim import create_pulse_optimizer
from task import GOAL, Trace, keep_freed_memory, parse_arguments, read_task


def main() -> int:
    options = parse_arguments(__doc__)
    keep_freed_memory()
    task, trace = read_task(options.spec), Trace()
    optimizer = create_pulse_optimizer(
        qutip.Qobj(task.drift),
        [qutip.Qobj(control) for control in task.controls],
        qutip.qeye(len(task.drift)),
        qutip.Qobj(task.target),
        num_tslots=options.slots,
        evo_time=task.duration,
        dyn_type="UNIT",
        fid_params={"phase_option": "PSU"},
        amp_lbound=-1,
        amp_ubound=1,
        fid_err_targ=1 - sqrt(1 - GOAL),  # its error is 1 − |overlap|
        # Only the goal and the cap end the search.
        max_wall_time=options.cap,
        max_iter=10**9,
        min_grad=0,
        method_params={"max_metric_corr": options.memory, "accuracy_factor": 1},
    )
    random = np.random.RandomState(options.seed)
    optimizer.dynamics.initialize_controls(
        random.uniform(-options.start, options.start, (len(task.controls), options.slots)).T
    )
    count_iteration = optimizer.iter_step_callback_func

    def record() -> None:
        trace.add(1 - (1 - optimizer.dynamics.fid_computer.get_fid_err()) ** 2)

    def after_iteration(amplitudes: np.ndarray) -> None:
        record()
        count_iteration(amplitudes)

    optimizer.iter_step_callback_func = after_iteration
    optimizer.run_optimization()
    record()  # it stops within an iteration
    return trace.finish(options.cap)


if __name__ == "__main__":
    sys.exit(main())
