"""Find the spec and the pulse that a call's arguments stand for, whether they are objects, dicts or files."""

from collections.abc import Mapping
from typing import Any

from qctrl_cli.api import arguments
from qctrl_cli.errors import OptionError
from qctrl_cli.model import Problem, Pulse, build_problem
from qctrl_cli.model.drives.transfer import as_played
from qctrl_cli.model.result import Figures, Result, Status
from qctrl_cli.results import pulse_reader
from qctrl_cli.spec import Spec, load_spec
from qctrl_cli.spec.formats.files import FileName
from qctrl_cli.spec.overrides import Overrides

SpecLike = Spec | Mapping[str, Any] | FileName


def subject_of(
    source: Result | SpecLike, pulse: Result | FileName | None, overrides: Overrides
) -> tuple[Problem, Pulse, Figures | None]:
    """Return the problem to simulate, the pulse in its frames, and the stored figures if their grid still applies."""
    if pulse is None:
        if isinstance(source, Spec | Mapping):
            raise OptionError("source: a spec holds no pulse. Give one as --pulse.")
        source = result_of(source, "source", "a result, a Spec or a file's name")
        problem = build_problem(spec_of(source.spec, "source", overrides))
        is_as_solved = not overrides and source.status is not Status.ALTERED
        return problem, as_played(problem, source.pulse, source.spec.origin), source.figures if is_as_solved else None
    problem = build_problem(spec_of(source.spec if isinstance(source, Result) else source, "source", overrides))
    if isinstance(pulse, Result):
        return problem, as_played(problem, pulse.pulse, "the result"), None
    path = arguments.file_name(pulse, "pulse", "a result or a file's name")
    return problem, as_played(problem, pulse_reader.read_pulse_or_coefficients(path, problem), str(path)), None


def result_of(source: Result | FileName, name: str, expected: str = "a result or a file's name") -> Result:
    return (
        source if isinstance(source, Result) else pulse_reader.read_pulse(arguments.file_name(source, name, expected))
    )


def spec_of(spec: SpecLike, name: str, overrides: Overrides) -> Spec:
    if isinstance(spec, Mapping):
        return load_spec(spec, overrides)
    if not isinstance(spec, Spec):
        return pulse_reader.read_any_spec(arguments.file_name(spec, name, "a Spec, a dict or a file's name"), overrides)
    return spec.with_overrides(overrides)
