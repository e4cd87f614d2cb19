import pytest

from qctrl_cli import InputError
from qctrl_cli.batch.sbatch_options import directives_in


@pytest.mark.parametrize(
    ("text", "directives"),
    [
        ("--qos=short", [["--qos=short"]]),
        ("--qos short", [["--qos=short"]]),
        (" --qos = short ", [["--qos=short"]]),
        ("-q short", [["-q", "short"]]),
        ("-qshort", [["-qshort"]]),
        ("--nice -5", [["--nice=-5"]]),
        ("--exclusive --gres gpu:1 -N 1", [["--exclusive"], ["--gres=gpu:1"], ["-N", "1"]]),
        ("--export ALL,A=1", [["--export=ALL,A=1"]]),
        ("--comment=a  b", [["--comment=a  b"]]),
        ("--comment=\"a -b\" -J 'c --d'", [["--comment=a -b"], ["-J", "c --d"]]),
        ("--comment=Bob's --job-name=Al's", [["--comment=Bob's"], ["--job-name=Al's"]]),
    ],
)
def test_options_are_split_as_on_a_command_line(text, directives):
    assert directives_in(text) == directives


@pytest.mark.parametrize("text", ["", "-", "qos=short", "short --qos"])
def test_what_is_no_option_is_refused(text):
    with pytest.raises(InputError, match="such as --qos=short"):
        directives_in(text)
