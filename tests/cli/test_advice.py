"""Each message that names a command or a flag is provoked, and then its advice is followed."""

import ast
import re
import shlex
import shutil
import signal
import sys
from pathlib import Path

import h5py
import pytest
from support import QUBIT, ROOT, X_GATE, write

import qctrl_cli
from qctrl_cli.batch.job import Job
from qctrl_cli.cli.app import app
from qctrl_cli.solver.parallel.workers import Workers

FEW, NO_TIME = "--set=optimizer.max_iterations=1", "--set=optimizer.time_limit=1e-9"
MORE, EXPORT = "--set=optimizer.max_iterations=99", "export p.h5 -o out"
TASK, DECAY = "sweep sweep.toml -o runs --task=0", "--set=qudit.q.t1=9us"
OPEN = f"{DECAY} --set=solver.equation=lindblad"
# Two pairs share a target that has no drive.
ROW = """
qudit = [{frequency = 5.1, guard_levels = 0}, {frequency = 5, guard_levels = 0}, {frequency = 4.9, guard_levels = 0}]
coupling = [{ qudits = ["q0", "q1"], exchange = 0.01 }, { qudits = ["q2", "q1"], exchange = 0.01 }]
drive = [{ qudit = "q0", max_amplitude = 0.05 }, { qudit = "q2", max_amplitude = 0.05 }]
"""
CNOTS = """
device = "chip.toml"
gate.duration = 60
sweep.gate = [{ name = "cnot", qudits = "pairs" }, { name = "x", qudits = ["q0"] }]
"""
TWO_LEVELS = "[[0,1],[1,0]]"

# Words of the message: the command that gets it, then the commands that follow its advice, each of which must exit 0.
# The folder has x.toml, its pulse p.h5, qubit.toml, sweep.toml and row.toml.
# Anything before "&&" prepares, whatever its code.
ADVICE = {
    "Leave it out to use the available cores": ["show p.h5 && simulate p.h5 --threads=0", "simulate p.h5"],
    "Give only one of them": [
        "optimize x.toml --force --resume",
        "optimize x.toml --force",
        "optimize x.toml --resume",
    ],
    "applies to --shortest and": ["optimize qubit.toml --grid=20", "optimize qubit.toml --grid=20 --shortest"],
    "Use --force in place of --resume": [
        "optimize qubit.toml -o p.h5 --resume",
        "optimize qubit.toml --set=optimizer.initial=p.h5",
        "optimize qubit.toml -o p.h5 --force",
    ],
    "is a device or a pipe": ["optimize x.toml -o /dev/null", "optimize x.toml -o file.h5"],
    "exists already. Use --resume": [f"optimize x.toml {NO_TIME} && optimize x.toml", "optimize x.toml --resume"],
    "exists already. Use --force": ["optimize qubit.toml -o p.h5", "optimize qubit.toml -o p.h5 --force"],
    "the same command with --resume.": [f"optimize x.toml {NO_TIME}", "optimize x.toml --resume"],
    "the same command again": [f"{TASK} {NO_TIME}", TASK],
    "again, with a higher optimizer.time_limit": [f"sweep sweep.toml -o runs {NO_TIME}", "sweep sweep.toml -o runs"],
    "Raise optimizer.time_limit, and run": [
        f"optimize x.toml -o p.h5 --force {NO_TIME}",
        "optimize x.toml -o p.h5 --force",
    ],
    "Raise optimizer.max_iterations, and": [f"optimize x.toml {FEW}", f"optimize x.toml {MORE} --resume"],
    "max_iterations, and go on with --resume": [
        f"optimize qubit.toml --shortest --grid=20 {FEW}",
        f"optimize qubit.toml --shortest --grid=20 {MORE} --resume",
    ],
    "with --resume and no --force.": [f"{TASK} {FEW}", f"{TASK} {MORE} --resume"],
    "and run again with --force": [
        "optimize x.toml --set=optimizer.ipopt.max_iter=1",
        "optimize x.toml --set=optimizer.ipopt.max_iter=99 --force",
    ],
    "cannot be made a folder": ["sweep sweep.toml -o p.h5 --task=0", TASK],
    "holds a different sweep": [f"{TASK} && {TASK} {DECAY}", f"{TASK} {DECAY} -o other"],
    "`qctrl sweep SPEC -o DIR` makes one": ["collect runs", TASK, "collect runs"],
    "`qctrl sweep` runs it": ["check sweep.toml", TASK],
    "--set 'sweep.": [f"{TASK} --set=optimizer.seed=3", f"{TASK} --set 'sweep.optimizer.seed=[3]'"],
    "are different ways to run a sweep": [f"{TASK} --count", "sweep sweep.toml --count"],
    "Add --slurm": ["sweep sweep.toml -o runs --mem=1G", "sweep sweep.toml -o runs --mem=1G --slurm"],
    "as in -o runs": ["sweep sweep.toml --task=0", TASK],
    "such as --qos=short": [
        "sweep sweep.toml -o runs --slurm --sbatch=short",
        "sweep sweep.toml -o runs --slurm --sbatch=--qos=short",
    ],
    "`qctrl init` writes a spec": ["check /dev/null", "init new.toml", "check new.toml"],
    "--list writes nothing": ["init new.toml --list", "init --list", "init new.toml"],
    "Add --list": ["init --json", "init --json --list"],
    "--template: there is no example": ["init -t flux-cz", "init -t flux_cz"],
    "For the others, run: qctrl init --list": ["init", "init --list"],
    "To write one, run: qctrl init": ["init --list", "init my.toml --template reset"],
    "-o writes the whole manual": ["manual spec -o book", "manual spec", "manual -o book"],
    "for details, run: qctrl show": ["show p.h5", "show p.h5 --verbose"],
    "To read one, run: qctrl manual": ["manual", "manual spec", "manual -o book"],
    "To simulate a pulse on it, add --pulse": ["simulate x.toml", "simulate x.toml --pulse p.h5"],
    "add --budget": [f"simulate p.h5 {DECAY}", f"simulate p.h5 {DECAY} --budget"],
    "--shortest needs a goal": [
        f"optimize qubit.toml {OPEN} --shortest",
        f"optimize qubit.toml {OPEN} --shortest --grid=20 --set=optimizer.target_infidelity=0.01",
        f"optimize qubit.toml {OPEN} --best-duration --grid=20 --force",
    ],
    "--best-duration looks for": [
        "optimize qubit.toml --best-duration",
        f"optimize qubit.toml {OPEN} --best-duration --grid=20",
    ],
    "--lindblad needs t1 or t2": [
        "simulate p.h5 --lindblad",
        "simulate p.h5 --lindblad --set qudit.q.t1=100us --set qudit.q.t2=80us",
    ],
    "--extra-level needs": [
        "simulate p.h5 --extra-level --set=qudit.q.guard_levels=1 --set=drive.q.operator=[[0,1,0],[0,0,3],[0,0,0]]",
        "simulate x.toml --pulse p.h5 --set=qudit.q.guard_levels=2",
    ],
    "such as 0,0.1,1": [
        "scan p.h5 --points=2 --set=qudit.q.guard_levels=1 --qudit=q --parameter=level_shift --pattern=a",
        "scan p.h5 --points=2 --set=qudit.q.guard_levels=1 --qudit=q --parameter=level_shift --pattern=0,0.1,1",
    ],
    "Give a width such as 30MHz": ["scan p.h5 --range=0", "scan p.h5 --points=2 --range=30MHz"],
    "Leave out the options for sampling": [f"{EXPORT} --format=juqbox --rate=1", f"{EXPORT} --format=juqbox"],
    "as in --rate 2.4GHz": [EXPORT, f"{EXPORT} --rate 2.4GHz"],
    "Leave --rate out": [
        f"{EXPORT} --format=qua --full-scale=50MHz --rate=3",
        f"{EXPORT} --format=qua --full-scale=50MHz",
    ],
    "as in --full-scale 50MHz": [f"{EXPORT} --format=qblox", f"{EXPORT} --format=qblox --full-scale 50MHz"],
    "Add --format qua or --format qblox": [
        "export p.h5 -o out.json --full-scale=50MHz",
        "export p.h5 -o out.json --full-scale=50MHz --format qblox",
    ],
    "does not read": [
        f"{EXPORT} --full-scale=50MHz --model=opx+ --format=qblox",
        f"{EXPORT} --full-scale=50MHz --model=opx+ --format qua",
    ],
    "plays only microwaves": [
        f"optimize x.toml {FEW} --set=drive.1.type=flux && export x.h5 -o out --model=opx1000-mw",
        "export x.h5 -o out --model=opx1000-mw --model q_flux=opx1000-lf",
    ],
    "as in --model opx1000-mw": [
        f"{EXPORT} --format=qua --full-scale=50MHz",
        f"{EXPORT} --format=qua --full-scale=50MHz --model opx1000-mw",
    ],
    "only OpenPulse has frames": [
        f"{EXPORT} --rate=1 --full-scale=50MHz --frame=f",
        f"{EXPORT} --rate=1 --full-scale=50MHz --frame=f --format openpulse",
    ],
    "as in --frame QUDIT=NAME": [
        f"sweep row.toml -o row {FEW} && export row -o o.qasm --rate=1 --full-scale=0.1",
        "export row -o o.qasm --rate=1 --full-scale=0.1 --frame q1=middle",
    ],
    "adds no neighbour, because this spec": [
        "simulate p.h5 --set gate.idle=neighbours",
        "simulate x.toml --pulse p.h5",
    ],
    "needs no --flip-q": [
        f"{EXPORT} --model=opx1000-mw --format=qua --full-scale=50MHz --flip-q",
        f"{EXPORT} --model=opx1000-mw --full-scale=50MHz",
    ],
    "is no OpenQASM name": [
        "export p.h5 -o out.qasm --rate=1 --full-scale=50MHz --frame=f;",
        "export p.h5 -o out.qasm --rate=1 --full-scale=50MHz --frame=f_0",
    ],
    "one frame is named twice": [
        f"optimize x.toml {FEW} --set=drive.1.type=flux && export x.h5 -o o.qasm --rate=1 --full-scale=0.1 --frame=f",
        "export x.h5 -o o.qasm --rate=1 --full-scale=0.1 --frame=q=f --frame=q_flux=g",
    ],
    "was optimized for another value": [
        "optimize x.toml --set=instrument.rate=1 && export x.h5 -o out --rate=2",
        "export x.h5 -o out",
    ],
    "is not in the unit of drive": [
        f"{EXPORT} --rate=1 --full-scale=0.5Phi0",
        f"{EXPORT} --rate=1 --full-scale q=50MHz",
    ],
    "is no whole number of samples": [
        "optimize qubit.toml --set=instrument.rate=1 --shortest --grid=10.5",
        "optimize qubit.toml --set=instrument.rate=1 --shortest --grid=20",
    ],
    "otherwise leave --reconstruction out": [
        f"{EXPORT} --full-scale=50MHz --model=opx1000-mw --reconstruction=hold",
        f"{EXPORT} --full-scale=50MHz --model=opx1000-mw",
    ],
    "Leave --bits out": [
        f"{EXPORT} --full-scale=50MHz --model=opx+ --bits=20",
        f"{EXPORT} --full-scale=50MHz --model=opx+",
    ],
    "Confirm or correct it with --full-scale": [
        "optimize x.toml --set=instrument.model=opx+ --set=instrument.full_scale=0.1 && "
        "export x.h5 -o out --model=qblox-qcm",
        "export x.h5 -o out --model=qblox-qcm --full-scale=0.1",
    ],
    "there is no format": [f"{EXPORT} --format=npy", f"{EXPORT} --format=juqbox"],
    "Check the unit of the rate": [f"{EXPORT} --rate=1 --granularity=2000000", f"{EXPORT} --rate=1"],
    "Raise the instrument's gain": [f"{EXPORT} --rate=1 --full-scale=5MHz", f"{EXPORT} --rate=1 --full-scale=40MHz"],
    "Try a higher --rate, more --bits": [
        f"{EXPORT} --rate=2 --full-scale=50MHz --bits=3",
        f"{EXPORT} --rate=2 --full-scale=50MHz --bits=14",
    ],
    "A higher --rate needs less compensation": [
        "optimize qubit.toml --set=gate.duration=10.2 && export qubit.h5 -o out --rate=2.5 --lo=4.4",
        "export qubit.h5 -o out --rate=2.5 --lo=4.4 --no-compensate",
    ],
}
# Messages that name a flag without advising one, and those whose advice takes more than this machine or a moment.
NOT_FOLLOWED_HERE = (
    "--points: {} is above the limit",
    "--set {}",  # it says where a faulty key came from
    "--format qblox: a sequencer holds",
    "--rate: this instrument can play",  # its advice is "Leave --rate out", above
    "For qctrl sweep: a list of values",  # the schema's description
    "SLURM_ARRAY_TASK_ID",  # the job script
    "rerun: --array=",  # for sbatch; test_slurm.py submits such arrays
    "--mpi: needs mpi4py",  # an installation; test_mpi.py runs with one
    "--mpi: {} has started",  # another launcher; test_mpi.py has both
    # These need a laboratory, so tests/calibration/ follows them.
    "Name a new folder with -o",
    "--run: ",
    "give the same command again",
    "To go on, repeat the command with --",
    " and --rounds {}",
)
FOLLOWED_BELOW = []


def follows(*words):
    FOLLOWED_BELOW.extend(words)
    return lambda test: test


@pytest.fixture(autouse=True)
def files(in_empty_folder, solved):
    shutil.copy(solved("x_gate"), "p.h5")
    shutil.copy(X_GATE, "x.toml")
    write("qubit.toml", QUBIT)
    write("chip.toml", ROW)
    write("row.toml", CNOTS)
    write("sweep.toml", X_GATE.read_text() + '[sweep]\n"optimizer.seed" = [1]\n')


@pytest.fixture
def run(qctrl):
    return lambda line: qctrl(*shlex.split(line))


@pytest.mark.parametrize("words", ADVICE)
def test_the_advice_works(words, run):
    provocation, *remedies = ADVICE[words]
    *_, done = map(run, provocation.split(" && "))
    assert words in done.out + done.err
    for remedy in remedies:
        done = run(remedy)
        assert (done.code, words in done.out + done.err) == (0, False), done.err


@follows("the same command with --resume in place of --force")
def test_after_a_forced_run_that_was_stopped(run, monkeypatch):
    plain = Job.run
    with monkeypatch.context() as patch:
        patch.setattr(Job, "run", lambda job, workers: plain(job, workers, lambda _: workers.stop(signal.SIGTERM)))
        assert "with --resume in place of --force" in run("optimize qubit.toml -o p.h5 --force").err
    assert run("optimize qubit.toml -o p.h5 --resume --json").json["duration_ns"] == 20


@follows("another run has just written it")
def test_after_two_runs_met(run):
    def interfere(_row):
        shutil.copy("p.h5", "x.h5")

    with pytest.raises(qctrl_cli.InputError, match="its own name with `output`"):
        Job(qctrl_cli.load_spec("x.toml"), Path("x.h5")).run(Workers(1), interfere)
    assert run("optimize x.toml -o own.h5").code == 0


@follows("`qctrl simulate` measures it afresh")
def test_after_an_altered_or_damaged_file(run):
    with h5py.File("p.h5", "r+") as file:
        file["drives/q/samples"][0] = 1
    assert "`qctrl simulate` measures it afresh" in run("show p.h5").err
    assert run("simulate p.h5").code == 0
    run(TASK)
    (path := Path("runs/task-000000.h5")).write_bytes(path.read_bytes()[:5000])
    assert "delete it and optimize anew" in run("collect runs").err
    path.unlink()
    assert run(TASK).code == 0


@follows("run: qctrl simulate", "qctrl optimize {}", "sweep {} -o runs")
def test_printed_commands_run_as_they_stand(run):
    shown = run(f'optimize x.toml {DECAY} -o "it\'s mine.h5"').out
    assert "error budget" in run(re.search("run: qctrl (.*)", shown)[1]).out
    for template, flags in (("qubit", ""), ("sweep", " --task=0")):
        assert (
            run(re.search("run: qctrl (.*)", run(f"init 'my {template}.toml' -t {template}").err)[1] + flags).code == 0
        )


@follows("aliases drive", "centre the oscillator with --lo")
def test_after_aliasing(run):
    refusal = run(f"{EXPORT} --rate=1 --lo=4").err
    assert run(f"{EXPORT} --rate=1 {re.search('--lo .*GHz', refusal)[0]}").code == 0
    for oscillator in ("4", "4.11", "4.27", "3.5"):
        least = re.search(r"at least (\S+) GHz", run(f"{EXPORT} --rate=1 --lo={oscillator}").err)[1]
        assert run(f"{EXPORT} --rate={least} --lo={oscillator}").code == 0


@follows("--lab-frame needs")
def test_after_an_operator_that_the_laboratory_frame_cannot_take(run):
    real = f"qubit.toml --set=drive.0.operator={TWO_LEVELS} --set=drive.0.type=real --set=gate.duration=40"
    assert run(f"optimize {real} --set=hamiltonian.drift=[[0,0],[0,0]]").code == 0
    assert "--lab-frame needs" in run("simulate qubit.h5 --lab-frame").err
    assert run(f"optimize {real} --set=hamiltonian.drift=[[0,0],[0,5]] --set=hamiltonian.frame=lab --force").code == 0
    assert run("simulate qubit.h5 --lab-frame").code == 0


@follows("`qctrl check` shows what a problem needs")
def test_after_running_out_of_memory(run, monkeypatch):
    monkeypatch.setattr(Job, "run", lambda *_: bytearray(sys.maxsize))
    assert "`qctrl check` shows" in run("optimize x.toml").err
    assert re.search(r"memory +about \d+ MB", run("check x.toml").out)


@follows("Give one as --pulse")
def test_after_simulating_a_spec_in_python():
    with pytest.raises(qctrl_cli.InputError, match="Give one as `pulse`"):
        qctrl_cli.simulate(spec := qctrl_cli.load_spec("x.toml"))
    assert qctrl_cli.simulate(spec, pulse="p.h5").infidelity <= 1e-4


def messages(node):
    """The texts in a piece of source, with {} for each value. Docstrings and the help of options are none."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    elif not (isinstance(node, ast.Call) and ast.unparse(node.func).startswith("typer.")):
        for child in ast.iter_child_nodes(node):
            yield from messages(child)


def test_no_message_that_names_a_command_or_a_flag_lacks_a_case():
    commands = "|".join(command.callback.__name__ for command in app.registered_commands)
    naming = re.compile(rf"(?<![\w-])(--[a-z]|-o\b)|qctrl ({commands})\b|same command")
    known = [words.rstrip(".") for words in (*ADVICE, *FOLLOWED_BELOW, *NOT_FOLLOWED_HERE)]
    found = [
        text
        for path in (ROOT / "qctrl_cli").rglob("*.py")
        if path.name != "app.py"  # the examples in the help
        for text in messages(ast.parse(path.read_text("utf-8")))
        if naming.search(text) and " " in text.strip()
    ]
    assert len(found) > len(ADVICE)
    assert [text for text in found if not any(words in text for words in known)] == []
