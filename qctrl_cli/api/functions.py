"""The Python API. Bad input raises InputError, and a fault such as a full disk raises SystemFault."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from qctrl_cli import spec as specs
from qctrl_cli.api import arguments
from qctrl_cli.api import result as api_result
from qctrl_cli.api.simulation import Simulation
from qctrl_cli.api.stopping import Callback, keep_for_recovery
from qctrl_cli.api.subjects import SpecLike, spec_of, subject_of
from qctrl_cli.api.watching import progress_shown
from qctrl_cli.model.result import Iteration, Result
from qctrl_cli.results import pulse_reader
from qctrl_cli.solver.objective.discrete import with_gradient
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation import simulate as simulation
from qctrl_cli.spec import Spec
from qctrl_cli.spec.formats.files import FileName
from qctrl_cli.spec.overrides import Overrides

__all__ = ["Spec", "load_spec", "optimize", "read_pulse", "simulate"]


def load_spec(path: Mapping[str, Any] | FileName, overrides: Overrides = ()) -> Spec:
    """Read and check a spec.

    Args:
        path: A TOML file, or a dict of the same shape. In a dict, a matrix or a state may be a NumPy array, a SciPy
            sparse matrix or a QuTiP Qobj.
        overrides: Texts of the form `key=value`, as for `--set`, or a dict of values by key, where None takes a key
            out. A bare number is in GHz or ns.

    Returns:
        The frozen spec with its defaults filled in, in GHz and ns.

    Raises:
        InputError: With every problem of the spec, each with its line and key.

    Examples:
        >>> load_spec("x_gate.toml", ["gate.duration=0.2us"]).gate.duration
        200.0
        >>> tables = {"qudit": [{"frequency": "4800 MHz"}], "gate": {"matrix": [[0, 1], [1, 0]]}}
        >>> load_spec(tables, {"gate.duration": 40}).qudits[0].frequency
        4.8
    """
    source = path if isinstance(path, Mapping) else arguments.file_name(path, "path", "a dict or a file's name")
    return specs.load_spec(source, arguments.overrides(overrides))


def optimize(
    spec: SpecLike,
    output: FileName | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    resume: bool = False,
    shortest: bool = False,
    grid: float | str | None = None,
    threads: int | None = None,
    best_duration: bool = False,
    progress: bool | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> api_result.Result:
    """Find a pulse for a spec's gate and verify it, as `qctrl optimize` does.

    Args:
        spec: A Spec, a dict or a TOML file as for `load_spec`, or a pulse file whose spec is to be solved again.
        output: The pulse file to write, with its convergence log beside it. With None, nothing is written.
        overrides: Changes to the spec, in the forms that `load_spec` takes.
        force: Replace the pulse file that is at `output`, once there is a new pulse.
        resume: Go on from the pulse file at `output`, if there is one.
        shortest: Search for the least duration that meets the goal.
        grid: In a search over durations, try only multiples of this: a number in ns, or a text such as "4ns".
        threads: How many threads to use. The default is every core that this process may use, or one thread
            for a problem that is too small to gain from more.
        best_duration: Search for the duration with the least error under the Lindblad equation.
        progress: Show how a long search is getting on. The default is to do so in a terminal or a notebook.
        callback: It is called with each `Iteration`, on the search's own thread. If it returns True or raises
            StopIteration, the search stops, and its best pulse is verified and has the status "unfinished".

    Returns:
        The best pulse found. A missed goal or a time limit raises nothing, so look at its `status`.
        After a time limit, the call returns once all of its work has stopped. The result has the methods `save`,
        `plot`, `export` and `to_qutip`. If Ctrl-C or an exception in the callback ends the call, the best pulse so far
        is written to `output`, and `recover` returns it.

    Examples:
        >>> result = optimize("x_gate.toml", "x.h5", overrides=["optimizer.seed=2"])
        >>> result.status.is_met, result.infidelity <= 1e-4
        (True, True)
        >>> early = optimize("x_gate.toml", callback=lambda step: step.iteration == 2)
        >>> print(early.status, early.iterations)
        unfinished 2
    """
    from qctrl_cli.batch.job import Job

    asked = Callback(callback)
    workers = Workers(arguments.threads(threads))
    workers.may_leave_work_behind = False
    job = Job(
        spec_of(spec, "spec", arguments.overrides(overrides)),
        None if output is None else arguments.file_name(output, "output"),
        arguments.switch(force, "force"),
        arguments.switch(resume, "resume"),
        arguments.switch(shortest, "shortest"),
        arguments.grid(grid),
        arguments.switch(best_duration, "best_duration"),
    )
    with progress_shown(progress):
        result = job.run(workers, asked, keep_for_recovery)
    if asked.error is not None:
        keep_for_recovery(result, asked.error)
        raise asked.error
    return api_result.Result.of(result)


def read_pulse(path: FileName) -> api_result.Result:
    """Read everything in a pulse file.

    Args:
        path: A file that `optimize` wrote, in this release or an earlier one.

    Returns:
        The result. Each of its waveforms can be called with times in ns, and gives d(t) in rad/ns. If the file's
        pulse or spec has been changed since, a warning is logged, the status is "altered" and the figures are NaN.

    Examples:
        >>> import numpy as np
        >>> waveform = read_pulse("x_gate.h5").pulse.waveforms[0]
        >>> waveform(np.linspace(0, 24, 49)).shape
        (49,)
    """
    return api_result.Result.of(pulse_reader.read_pulse(arguments.file_name(path, "path")))


def simulate(
    source: Result | SpecLike,
    pulse: Result | FileName | None = None,
    *,
    overrides: Overrides = (),
    gradient: bool = False,
    lab_frame: bool = False,
    extra_level: bool = False,
    lindblad: bool = False,
    budget: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Evaluate a pulse on its own device or on another, as `qctrl simulate` does.

    Args:
        source: A result or a pulse file. With `pulse`, it gives only the device and the gate, and may be a spec.
        pulse: A result, a pulse file, a CSV of samples, or a text file of coefficients in rad/ns.
        overrides: Changes to the device, as for `load_spec`.
        gradient: Add the discrete objective, and its gradient by the coefficients α in rad/ns.
        lab_frame: Add the infidelity without the rotating-wave approximation.
        extra_level: Add the infidelity with one more guard level on each qudit.
        lindblad: Add the average gate fidelity under the spec's decay.
        budget: Add what each effect contributes to the infidelity, as `budget`.
        threads: How many threads to use. The default is that of `optimize`.
        progress: Show how a long simulation is getting on, as for `optimize`.

    Returns:
        The verified `infidelity` and `leakage`. The added figures are in `checks`, under their JSON keys.

    Examples:
        >>> detuned = simulate("x_gate.h5", overrides=["qudit.q.frequency=5.001"], lab_frame=True)
        >>> detuned.infidelity > 1e-4, "lab_frame_infidelity" in detuned.checks
        (True, True)
    """
    asked = {"lab_frame": lab_frame, "extra_level": extra_level, "lindblad": lindblad, "budget": budget}
    checks = {name: arguments.switch(value, name) for name, value in asked.items()}
    gradient, workers = arguments.switch(gradient, "gradient"), Workers(arguments.threads(threads))
    problem, played, grid_of = subject_of(source, pulse, arguments.overrides(overrides))
    with progress_shown(progress), workers.working():
        found = simulation.simulate(problem, played, workers, grid_of, **checks)
        found = with_gradient(found, problem, workers) if gradient else found
    return Simulation(**vars(replace(found, result=api_result.Result.of(found.result))))
