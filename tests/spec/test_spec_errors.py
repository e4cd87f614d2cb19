"""What is refused, and how the message reads."""

import time

import pytest

from qctrl_cli.errors import InputError
from qctrl_cli.spec import limits, load_spec

MANY_PROBLEMS = """\
[[qudit]]
name = "a"  # with = and [ in a comment
frequency = 4.8e9

[[qudit]]
name = "b"
frequncy = 5

[controls]
carriers = [
    0,
    -0.2,
]
splines = true

[gate]
name = "cnot"
qudits = ["a", "B"]
duration = "140 MHz"

[optimiser]
seed = 1
"""


def test_all_problems_come_at_once_with_their_lines(single):
    heading, *lines = single.write(MANY_PROBLEMS).refusal().splitlines()
    assert heading.endswith("single.toml has 6 problems:")
    expected = [
        ":3: qudit.a.frequency: a bare 4800000000",
        ':7: qudit.b.frequncy: unknown key; did you mean "frequency"?',
        ":14: controls.splines: expected a whole number, got true",
        ':18: gate.qudits: there is no qudit "B"; did you mean "b"?',
        ':19: gate.duration: "140 MHz" is a frequency',
        ":21: optimiser: unknown table; did you mean [optimizer]?",
    ]
    for line, start in zip(lines, expected, strict=True):
        assert f"single.toml{start}" in line


def test_a_bad_key_raises_no_false_alarms(single):
    single.write(single.text.replace("self_kerr = 0.22", "esential_levels = 3") + "levels = [0, 2]\n")
    assert "\n" not in single.refusal()


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("gate.duration=nan", "--set gate.duration: expected a finite number"),
        ("gate.duration=true", "got true"),
        ("gate.duration=0", "above zero"),
        ("gate.duration=default", "is missing"),
        ("gate.duration", "expected key=value"),
        ("gate.duration=", "expected key=value"),
        ("duration=5", "did you mean gate.duration?"),
        ("gate.durtion=5", 'did you mean "duration"?'),
        ("gate.splines=5", "belongs under [controls]"),
        ("gate.name=cnott", 'did you mean "cnot"?'),
        ("gate.name=x", "x acts on one qudit"),
        ("gate.name=cphase", "gate.angle: is missing"),
        ("gate.angle=1", "used only by"),
        ("gate.qudits=[q5,q5]", "twice"),
        ("gate.levels=[0,1]", "applies to one qudit"),
        ("gate.name=x gate.qudits=q5 gate.levels=[0,2]", "essential_levels = 3"),
        ("gate.from_state=0,1", "gate.to_state: is missing"),
        ("gate.from_state=0,1 gate.to_state=0,2", "puts q3 in level 2"),
        ("gate.from_state=0,1 gate.to_state=[1,1,0,0]", "has norm 1.41421"),
        ("gate.matrix=[[0,1],[1,0]]", "must have size 4"),
        ("gate.qudits=q5 gate.matrix=[[1,1],[1,-1]]", "not unitary"),
        ("qudit.q5.essential_levels=3", "q5 (essential_levels = 3)"),
        ("qudit.q5.essential_levels=2.5", "whole number"),
        ("qudit.q4.frequency=5", 'no qudit "q4"'),
        ("qudit.2.frequency=5", 'no qudit "2"'),
        ("qudit.frequency=5", "say which"),
        ("qudit.q3.name=q5", 'two qudits are named "q5"'),
        ("qudit.q3.name=a/b", "cannot be a name"),
        ("qudit.q5.t1=10us qudit.q5.t2=29us", "above 2 t1"),
        ("coupling.0.exchange=2", '"2 MHz"'),
        ("coupling.0.exchange=default", "has no strength"),
        ("coupling.1.qudits=[q3,q5] coupling.1.cross_kerr=0.1", "coupled already"),
        ("controls.splines=4", "at least 5"),
        ("controls.carriers=[]", "1 or more"),
        ("controls.carriers=[0,0]", "twice"),
        ("drive.q3.name=q5", 'two drives are named "q5"'),
        ("drive.q3.type=real", "needs a Hermitian matrix"),
        ("drive.q3.operator=[[0,1],[0,0]]", "expected 4"),
        ("guard.states.1,1=1", "essential state"),
        ("guard.states.4,0=1", "levels are 0 to 3"),
        ("guard.states.3=1", "one level for each of q5, q3"),
        ("optimizer.target_infidelity=0.0", "above 0"),
        ("optimizer.ipopt.x=true", '"yes" or "no"'),
        ("noise.0.parameter=level_shift noise.0.qudit=q5 noise.0.width=1MHz", "pattern: is missing"),
        ("noise.0.parameter=amplitude noise.0.width=2", '"2 %"'),
        ("noise.0.parameter=exchange noise.0.width=1MHz coupling.0.exchange=0", "one frame for both"),
        ("noise.0.parameter=exchange noise.0.width=1MHz noise.0.qudit=q5", "is not used by exchange"),
    ],
)
def test_refusals(pair, overrides, expected):
    assert expected in pair.refusal(*overrides.split())


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("angle = 90 deg", "value and its unit in quotes"),
        ("frame = lab", "put text in quotes"),
        ("frame = “lab”", "straight quotes"),
        ("virtual_z = True", "lower case"),
        ("angle = 1,5", "with a point"),
        ("angle = .5", "both sides"),
        ("matrix = [[0, 1j], [-1j, 0]]", "complex number in quotes"),
        ('file = "C:\\Users\\u.npy"', "forward slashes"),
        ("duration = 50", "once"),
        ("matrix = [[0, 1], [1, 0]]", "cannot be given together with name"),
    ],
)
def test_mistakes_in_a_line(single, line, expected):
    message = single.extended(line + "\n").refusal()
    assert "single.toml:8: " in message
    assert expected in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [(b"", "is empty"), (b"\x89HDF\r\n", "pulse file"), (b"a\0\0b", "binary"), (b"\xff\xfea", "cut short")],
)
def test_files_that_are_no_spec(single, content, expected):
    single.path.write_bytes(content)
    assert expected in single.refusal()


def test_missing_files(single, tmp_path):
    with pytest.raises(InputError, match=r"no such file; did you mean .*single\.toml"):
        load_spec(tmp_path / "singel.toml")
    with pytest.raises(InputError, match=r"folder|cannot be read"):
        load_spec(tmp_path)


OVER_THE_LIMIT = {
    "file size": "#" * limits.MAX_SPEC_BYTES,
    "brackets": "levels = " + "[" * 100_000 + "]" * 100_000,
    "few brackets": "levels = " + "[" * 20 + "]" * 20,
    "inline tables": "levels = " + "{a=" * 100_000 + "1" + "}" * 100_000,
    "dotted key": "a." * 500_000 + "a = 1",
    "digits": "[optimizer]\nseed = " + "9" * 100_000,
    "dimension": "[[qudit]]\nfrequency = 5\n" * 6,
    "tables": "[[qudit]]\nfrequency = 5\n" * 10_000,
    "steps": f"[solver]\nsteps = {limits.MAX_STEPS + 1}",
    "splines": f"[controls]\nsplines = {limits.MAX_PARAMETERS}",
    "nodes": '[[noise]]\nparameter = "frequency"\nwidth = 0.01\n' * 4,
    "matrix": "[hamiltonian]\ndrift = { size = 1000000, entries = [] }",
    "sweep": f"[sweep]\noptimizer.seed = {list(range(1001))}\noptimizer.restarts = {list(range(1000))}",
}


@pytest.mark.parametrize("what", OVER_THE_LIMIT)
def test_limits_are_refused_quickly(single, what):
    single.extended(OVER_THE_LIMIT[what])
    start = time.process_time()
    assert "the limit" in single.refusal()
    assert time.process_time() - start < 2
