"""Writes `version-N.json` and `version-N.tar.xz`: the interface and the files of a release.

They are promises, so run this again only to record more of that same release, never of a later tree.
Version 1 is commit 908270f, and version 2 is a7f1e5d:

    mkdir release && git archive a7f1e5d | tar -x -C release
    PYTHONPATH="$PWD/release:$PWD/tests" python tests/promises/record.py 2

An archive holds the specs of `specs-N/`, and the pulse files, logs and sweep folders that the release made of them.
`version-1.h5`, beside it, is a pulse file from before the first release.
"""

import contextlib
import importlib
import inspect
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from promises.interface import (
    HERE,
    flags_in,
    is_own,
    json_keys,
    members,
    parameters,
    returned_objects,
    spec_keys,
    unpack,
)

from qctrl_cli.batch import job
from qctrl_cli.spec import load_spec, load_sweep

# Without a file, Slurm's commands would look for a cluster through DNS.
os.environ["SLURM_CONF"] = os.devnull
VERSION = int(sys.argv[1])
INAPPLICABLE = object()
DEPTH = 3
MODULES = ["qctrl_cli", *(f"qctrl_cli.{name}" for name in ("api", "spec", "model", "dynamics", "cli"))]
# Each is run in a fresh copy of the archives.
COMMAND_LINES = [
    *(f"init new.toml --template {name}" for name in ("qubit", "qutrit", "two-qubit", "robust", "sweep")),
    "init plain.toml",
    *(f"check {name}.toml --json" for name in ("plain", "noisy", "no_frame", "virtual_z")),
    "check plain.toml --set gate.durration=3 --json",
    "optimize plain.toml",
    "optimize plain.toml --force --threads 1 --json",
    "optimize noisy.toml -o new.h5 --json",
    "optimize virtual_z.toml -o new.h5 --json",
    "optimize missed.toml -o new.h5 --json",
    "optimize plain.toml -o new.h5 --set optimizer.time_limit=1e-9 --json",
    "optimize plain.toml -o new.h5 --set optimizer.initial=plain.h5 --json",
    "optimize shortest.toml -o new.h5 --shortest --grid 8ns --json",
    "optimize noisy.toml -o plain.h5 --resume",
    *(f"show {name}.h5 --json" for name in ("plain", "missed", "noisy", "virtual_z", "shortest", "plain.killed")),
    "show plain.toml",
    "simulate plain.h5 --gradient --lab-frame --extra-level --lindblad --json",
    "simulate noisy.toml --pulse noisy.h5 --json",
    "simulate virtual_z.h5 --set qudit.a.frequency=4.9501 --json",
    "scan plain.h5 --qudit q --range 2MHz --points 3 -o scan.csv --json",
    "scan plain.h5 --parameter amplitude --range=-1%:2% --points 3 --json",
    "scan plain.h5 --parameter level_shift --pattern 0,1,2,3 --points 3 --json",
    "scan virtual_z.h5 --parameter exchange --qudits a,b --points 3 --json",
    "plot plain.h5 -o page.svg --panel controls --panel envelopes --panel spectrum --panel populations --panel guard "
    "--panel convergence",
    "export virtual_z.h5 --format csv --rate 2GHz --lo 4.9GHz --no-compensate -o out.csv --json",
    "export plain.h5 --format openpulse --rate 2GHz --full-scale 50MHz --granularity 4 -o out.qasm --json",
    "export plain.h5 --format qua --full-scale 50MHz --flip-q -o out.py --json",
    "export plain.h5 --format qblox --full-scale 50MHz --bits 14 -o out.json --json",
    "sweep sweep.toml --count --json",
    "sweep sweep.toml -o runs --task 3 --json",
    "sweep sweep.toml -o runs --jobs 1 --json",
    "sweep sweep.toml -o runs --slurm --time 00:10:00 --mem 1G --warn-before 30 --json",
    "sweep sweep.toml -o damaged --jobs 1 --json",
    "collect runs --csv runs.csv --json",
    "collect damaged --json",
]
if VERSION >= 2:
    MODULES.append("qctrl_cli.controls")
    COMMAND_LINES += [
        *(f"check {name}.toml --json" for name in ("instrument", "flux", "lindblad", "part")),
        *(f"show {name}.h5 --json" for name in ("instrument", "flux", "samples", "lindblad", "circuit", "part")),
        "optimize flux.toml -o new.h5 --json",
        "optimize lindblad.toml -o new.h5 --best-duration --grid 8ns --json",
        "simulate lindblad.h5 --budget --json",
        "simulate instrument.h5 --budget --lab-frame --json",
        "simulate samples.toml --pulse samples.csv --json",
        "export instrument.h5 --full-scale 80MHz -o out.qasm --json",
        "export flux.h5 -o out.csv --json",
        "export part.h5 --model qblox-qcm-rf --intermediate-frequency 90MHz --full-scale 60MHz -o out.json --json",
        "export gates --rate 2GHz --full-scale 80MHz -o out.qasm --json",
        "collect gates --json",
    ]


def run(*arguments):
    return subprocess.run([sys.executable, "-m", "qctrl_cli", *map(str, arguments)], capture_output=True, text=True)


class Killed(Exception):
    pass


def interrupt(spec, output, iteration, *, kill=False, **options):
    """Stop at a known iteration: as a time limit does, or with `kill`, leaving only the last checkpoint."""
    if VERSION == 1:
        from qctrl_cli.solver.team import Team as Workers
    else:
        from qctrl_cli.solver.parallel.workers import Workers
    workers = Workers(1)

    def progress(row):
        if row.iteration == iteration:
            if kill:
                raise Killed
            workers.deadline = -math.inf

    job._SECONDS_BETWEEN_CHECKPOINTS = 0
    with contextlib.suppress(Killed):
        job.Job(spec, Path(output), **options).run(workers, progress)


def write_files_of_version_1():
    for name in ("plain", "noisy", "matrices", "no_frame", "virtual_z", "transfer"):
        assert run("optimize", f"{name}.toml").returncode == 0
    for name in ("plain", "noisy", "no_frame", "virtual_z"):
        interrupt(load_spec(f"{name}.toml"), f"{name}.stopped.h5", 2)
    interrupt(load_spec("plain.toml"), "plain.killed.h5", 3, kill=True)
    assert run("optimize", "missed.toml").returncode == 3
    whole = json.loads(run("optimize", "shortest.toml", "--shortest", "--grid=4ns", "--json").stdout)
    interrupt(load_spec("shortest.toml"), "shortest.stopped.h5", whole["iterations"] // 3, shortest=True, grid=4.0)
    for task in (0, 2):
        assert run("sweep", "sweep.toml", "-o", "runs", "--task", task).returncode == 0
    interrupt(load_sweep("sweep.toml").spec(1), "runs/task-000001.h5", 2)
    shutil.copytree("runs", "damaged")
    Path("damaged/task-000001.h5").write_text("not a pulse")


def write_files_of_version_2():
    for name in ("instrument", "flux", "samples", "lindblad", "circuit", "part"):
        assert run("optimize", f"{name}.toml").returncode == 0, name
    for name in ("instrument", "samples", "lindblad"):
        interrupt(load_spec(f"{name}.toml"), f"{name}.stopped.h5", 2)
    assert run("export", "samples.h5", "-o", "samples.csv").returncode == 0
    for task in (0, 2):
        assert run("sweep", "gates.toml", "-o", "gates", "--task", task).returncode == 0
    interrupt(load_sweep("gates.toml").spec(1), "gates/task-000001.h5", 2)


def write_archive():
    shutil.copytree(HERE / f"specs-{VERSION}", ".", dirs_exist_ok=True)
    {1: write_files_of_version_1, 2: write_files_of_version_2}[VERSION]()

    def anonymous(entry):
        return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(HERE / f"version-{VERSION}.tar.xz", "w:xz") as archive:
        for path in sorted(Path().iterdir()):
            archive.add(path, filter=anonymous)


@contextlib.contextmanager
def in_empty_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def outcome(line):
    with in_empty_folder():
        unpack(versions=range(1, VERSION + 1))
        done = run(*line.split())
    print(done.returncode, line)
    printed = json.loads(done.stdout) if "--json" in line and done.stdout else {}
    return {"code": done.returncode, "status": printed.get("status"), "keys": " ".join(sorted(json_keys(printed)))}


def read(value, name):
    """Some properties apply only to some objects of their class, and raise on the others."""
    try:
        return getattr(value, name)
    except Exception:
        return INAPPLICABLE


def describe(value):
    """Each member's parameters, or None for data. "()" stands for the call, and "[]" for a named tuple's order."""
    found = {name: read(value, name) for name in members(value)} if not inspect.isroutine(value) else {}
    found = {
        name: parameters(member) if callable(member) and inspect.isroutine(member) else None
        for name, member in found.items()
        if member is not INAPPLICABLE
    }
    if callable(value) and not (isinstance(value, type) and issubclass(value, Exception)):
        found["()"] = parameters(value)
        if found["()"].startswith(("_", "**")):  # private fields, or a model, whose fields are listed with the objects
            del found["()"]
    if hasattr(value, "_fields"):
        found["[]"] = " ".join(value._fields)
    return found


def exports(module):
    names = {name: getattr(module, name) for name in getattr(module, "__all__", ["main"])}
    own = {name for name, value in names.items() if getattr(value, "__module__", "").startswith("qctrl_cli")}
    return {name: describe(value) if name in own else {} for name, value in names.items()}


def walk(roots):
    """Every object of qctrl's within reach, by an expression; once for each attribute of a class that holds one."""
    found = {expression: describe(value) for expression, value in roots.items()}
    seen, waiting = set(), list(roots.items())
    for expression, value in waiting:
        for name in members(value):
            member, step = read(value, name), f"{expression}.{name}"
            held = {step: member}
            if type(member) in (tuple, list):
                held = {f"{step}[{index}]": entry for index, entry in enumerate(member)}
            for step, entry in held.items():
                if not is_own(entry) or type(entry) is type(value) or step.count(".") > DEPTH:
                    continue
                waiting.append((step, entry))
                if (place := (type(value), name, type(entry))) not in seen:
                    seen.add(place)
                    found[step] = describe(entry)
    return found


with in_empty_folder():
    write_archive()
    unpack(versions=range(1, VERSION))
    objects = walk(returned_objects(VERSION))
commands = re.findall(r"^  (\w+) ", run("--help").stdout.partition("Commands:")[2].partition("\n\n")[0], re.M)
schema = json.loads(run("schema").stdout)
record = {
    "flags": {command: flags_in(run(*command.split(), "--help").stdout) for command in ["", *commands]},
    "spec_keys": {"all": sorted(spec_keys(schema, schema))},
    "command_lines": {line: outcome(line) for line in COMMAND_LINES},
    "exports": {
        f"{module}.{name}": description
        for module in MODULES
        for name, description in exports(importlib.import_module(module)).items()
    },
    "objects": objects,
}
# One line an entry.
sections = (
    f'"{title}": {{\n' + ",\n".join(f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in section.items())
    for title, section in record.items()
)
(HERE / f"version-{VERSION}.json").write_text("{\n" + "\n},\n".join(sections) + "\n}\n}\n")
