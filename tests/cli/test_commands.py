import json
import os
import pty
import re
import select
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import tomli
from support import CNOT, COMMAND, CONFIGS, ENDLESS, X_GATE, run, start, write

import qctrl_cli
from qctrl_cli.cli.app import app

FIGURES = {
    "status",
    "infidelity",
    "leakage",
    "discrete_infidelity",
    "discrete_leakage",
    "integrator",
    "steps",
    "peak_amplitude_ghz",
    "seconds",
}


def test_json_is_all_that_reaches_stdout_whatever_ipopt_prints():
    done = run("optimize", X_GATE, "--json", "--set=optimizer.ipopt.print_level=5", "--set=optimizer.ipopt.sb=no")
    assert FIGURES | {"iterations", "evaluations", "output"} <= done.json.keys()
    assert (done.code, done.json["output"]) == (0, "x_gate.h5")
    assert "Ipopt" in done.err
    assert FIGURES | {"objective", "gradient"} <= run("simulate", "x_gate.h5", "--gradient", "--json").json.keys()


def test_a_stray_ipopt_file_changes_nothing(solved, qctrl):
    write("ipopt.opt", "max_iter 1\nprint_level 5\noutput_file stray.txt\n")
    done = qctrl("optimize", X_GATE, "--json")
    assert (done.err, Path("stray.txt").exists()) == ("", False)
    assert done.json["infidelity"] == qctrl("show", solved("x_gate"), "--json").json["infidelity"]


def test_check_shows_the_problem(qctrl):
    facts = qctrl("check", CNOT, "--json", "--set=solver.steps_per_period=40").json
    assert (facts["dimension"], facts["essential_dimension"], facts["parameters"], facts["warnings"]) == (
        16,
        4,
        200,
        [],
    )
    assert facts["steps"] == pytest.approx(20_750, rel=0.02)
    assert "+57.615, -57.615 MHz" in qctrl("check", CNOT).out
    assert "cannot follow" in qctrl("check", CNOT, "--set=solver.steps=100").err


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], ["numba", "numpy"]),
        (["check", CNOT], ["numba", "llvmlite", "cyipopt", "scipy"]),
        (["optimize", X_GATE], ["numba", "scipy", "matplotlib"]),
    ],
)
def test_commands_import_only_what_they_need(arguments, absent, solved):
    solved("x_gate")  # so that the kernel cache is warm
    script = "import sys, qctrl_cli.cli as c\ntry: c.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    assert "typer" in done.stderr.split()
    assert not set(absent) & set(done.stderr.split())


@pytest.mark.parametrize("template", ["qubit", "qutrit", "two-qubit", "robust"])
def test_every_starter_meets_its_goal(template, qctrl):
    assert qctrl("init", "mine.toml", "--template", template).code == 0
    assert qctrl("init", "mine.toml").code == 2
    assert Path("mine.toml").read_text("utf-8") == qctrl("init", "--template", template).out
    assert qctrl("optimize", "mine.toml").code == 0


def test_the_schema_accepts_every_config_and_no_misspelt_key(qctrl):
    schema = qctrl("schema").json
    for path in [*CONFIGS.glob("*.toml"), CONFIGS / "chip" / "cnots.toml"]:
        jsonschema.validate(tomli.loads(path.read_text("utf-8")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomli.loads(X_GATE.read_text().replace("duration", "durtion")), schema)


def test_version_completion_and_examples(qctrl):
    assert qctrl("--version").out == f"qctrl {qctrl_cli.__version__}\n"
    asked = {"_QCTRL_COMPLETE": "complete_bash", "COMP_WORDS": "qctrl opt", "COMP_CWORD": "1"}
    assert run(env=asked).out.split() == ["optimize"]
    for command in app.registered_commands:
        name = command.callback.__name__
        assert f"qctrl {name}" in qctrl(name, "--help").out.partition("Example:")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", X_GATE], "--pulse"),
        (["simulate", CNOT, "--pulse", "{x}", "--set=gate.duration=24"], "has the drives q, but"),
        (["simulate", "{x}", "--set=gate.duration=30"], "lasts 24 ns"),
        (["simulate", X_GATE, "--pulse", "short.txt"], "holds 2 numbers"),
        (["simulate", X_GATE, "--pulse", "hertz.txt"], "above the limit"),
        (["simulate", "{x}", "--lindblad"], "needs t1 or t2"),
        (["simulate", "{x}", "--lindblad", "--set=qudit.q.t1=9us", "--set=qudit.q.guard_levels=900"], "GB of memory"),
        (
            ["simulate", "{x}", "--lab-frame", "--set=qudit.q.guard_levels=0", "--set=drive.q.operator=[[0,1],[1,0]]"],
            "set rotating_frequency = 0",
        ),
        (["scan", "{x}", "--parameter=frequncy"], "frequency"),
        (["scan", "{x}", "--range=30"], "30 MHz"),
        (["scan", "{x}", "--range=2MHz:1MHz"], "is empty"),
        (["scan", "{x}", "--parameter=level_shift", "--pattern=a,b"], "--pattern"),
        (["optimize", X_GATE, "--grid=4"], "--shortest"),
        (["optimize", X_GATE, "--set=optimizer.ipopt.linear_solver=ma27"], "linear_solver"),
        (["sweep", X_GATE, "-o", "runs"], "[sweep]"),
    ],
)
def test_bad_usage_names_its_cause(arguments, message, solved, qctrl):
    write("short.txt", "0.1\n0.2\n")
    write("hertz.txt", "3e7\n" * 20)
    done = qctrl(*(solved("x_gate") if argument == "{x}" else argument for argument in arguments))
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_a_closed_pipe_and_an_ascii_locale_cost_nothing():
    reader, writer = os.pipe()
    os.close(reader)
    env = os.environ | {"LANG": "C", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    spec = write("q.toml", X_GATE.read_text().replace('"q"', '"量子"').replace("-250", "250"))
    assert subprocess.run([*COMMAND, "optimize", spec], stdout=writer, stderr=writer, env=env).returncode == 0
    os.close(writer)
    shown = subprocess.run([*COMMAND, "show", "q.h5"], capture_output=True, env=env, check=True)
    assert rb"\u91cf" in shown.stdout
    assert list(
        json.loads(subprocess.check_output([*COMMAND, "show", "q.h5", "--json"], env=env))["peak_amplitude_ghz"]
    ) == ["量子"]


def test_a_terminal_gets_a_live_bar_and_a_file_gets_none():
    (ours, theirs), shown = pty.openpty(), b""
    command = [*COMMAND, "optimize", write("endless.toml", ENDLESS), "--force"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as live:
        while b"iteration" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 10**5)
        live.kill()
    os.close(ours)
    os.close(theirs)
    assert b"\x1b[" in shown and b"iteration" in shown
    with start(*command[len(COMMAND) :]) as logged:
        log = ""
        while "iteration" not in log and (line := logged.stderr.readline()):
            log += line
        logged.kill()
    assert re.search(r"^\d+ s: iteration", log, re.M) and "\x1b" not in log


def test_an_unwritable_home_and_a_damaged_cache():
    """A file stands where the home folder should be, which stops even root."""
    env = {
        "HOME": str(write("home", "").absolute()),
        "TMPDIR": str(Path.cwd()),
        "XDG_CACHE_HOME": "",
        "QCTRL_CACHE_DIR": "",
        "NUMBA_CACHE_DIR": "",
    }

    def kernels_after_a_run():
        assert run("optimize", X_GATE, "--force", env=env).code == 0
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in Path().glob("qctrl-*/*.bin")}

    first = kernels_after_a_run()
    assert kernels_after_a_run() == first
    damaged = min(first)
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert kernels_after_a_run()[damaged][1] == first[damaged][1]


def test_coefficients_from_a_binary_file(solved, qctrl):
    result = qctrl_cli.read_pulse(solved("x_gate"))
    np.save("alpha.npy", result.pulse.vector)
    done = qctrl("simulate", X_GATE, "--pulse", "alpha.npy", "--json")
    assert done.json["infidelity"] == pytest.approx(result.infidelity, rel=1e-6)
