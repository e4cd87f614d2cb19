"""Against a real one-node Slurm, which the fixture starts on the loopback address and stops again."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import CNOT, X_GATE, has_rows, run, wait_until, write

import qctrl_cli

PATH = os.environ["PATH"] + ":/usr/sbin"
CONFIG = """
ClusterName=qctrl
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket,cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=main Nodes=localhost Default=YES State=UP
"""
SWEEP = '[sweep]\n"gate.duration" = ["20 ns", "30 ns"]\n"optimizer.seed" = [1, 2]\n'
AWKWARD = 'it\'s 100% $HOME #1; "é"'


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, home):
        self.env = {"SLURM_CONF": f"{home}/slurm.conf", "PATH": PATH}

    def __call__(self, *command):
        return subprocess.run(
            command, env=os.environ | self.env, capture_output=True, text=True, timeout=60
        ).stdout.strip()

    def wait_for_the_queue(self):
        wait_until(lambda: not self("squeue", "--noheader"))


@pytest.fixture(scope="module")
def slurm():
    missing = [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=PATH)]
    if missing or os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") == "true" and missing else pytest.skip)(
            "needs root, and Debian's slurmctld, slurmd, slurm-client and munge"
        )
    with tempfile.TemporaryDirectory() as home, Path(home, "daemons.log").open("w") as log:
        Path(home).chmod(0o755)
        Path(home, "key").write_bytes(os.urandom(128))
        Path(home, "key").chmod(0o600)
        Path(home, "slurm.conf").write_text(
            CONFIG.format(home=home, user=getpass.getuser(), ports=(free_port(), free_port()))
        )
        cluster, daemons = Cluster(home), []

        def launch(*command):
            daemons.append(subprocess.Popen(command, env=os.environ | cluster.env, stdout=log, stderr=log))

        try:
            files = (f"--{name}-file={home}/{name}" for name in ("key", "pid", "seed"))
            launch("munged", "--foreground", f"--socket={home}/munge.socket", *files)
            wait_until(Path(home, "munge.socket").exists)
            launch("slurmctld", "-D")
            launch("slurmd", "-D", "-N", "localhost")
            wait_until(lambda: cluster("sinfo", "--noheader", "--format=%t") == "idle")
            yield cluster
            cluster("scancel", "--partition=main")
            cluster.wait_for_the_queue()
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


def test_slurm_agrees_with_the_local_run(slurm):
    spec = write(f"{AWKWARD}.toml", X_GATE.read_text() + SWEEP)
    name = "--set=drive.0.name=`x` '$(y)'"
    submitted = run(
        "sweep",
        spec,
        "-o",
        AWKWARD,
        name,
        "--submit",
        "--time=10",
        "--partition=main",
        "--sbatch=--comment=a b",
        env=slurm.env,
    )
    assert (submitted.code, submitted.out.strip().isdigit()) == (0, True), submitted.err
    local = run("sweep", spec, "-o", "local", name, "--json").json
    slurm.wait_for_the_queue()
    collected = run("collect", AWKWARD, "--json").json
    for outcome in (local, collected):
        for entry in outcome["runs"]:
            del entry["seconds"], entry["output"]
    assert collected == local
    assert "goal met" in Path(AWKWARD, "logs", "task-3.log").read_text("utf-8")


def test_the_warning_signal_saves_requeues_and_resumes(slurm):
    spec = write("slow.toml", CNOT.read_text("utf-8") + '[sweep]\n"solver.steps" = [12000]\n')
    job = run("sweep", spec, "-o", "runs", "--submit", env=slurm.env).out.strip()
    wait_until(lambda: has_rows("runs/task-000000.convergence.csv", 2))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm("squeue", "--noheader", "--format=%t") == "PD")
    saved = qctrl_cli.read_pulse("runs/task-000000.h5")
    assert saved.status == "unfinished-unverified"
    slurm.wait_for_the_queue()
    finished = qctrl_cli.read_pulse("runs/task-000000.h5")
    assert (finished.status, finished.history[: len(saved.history)]) == ("goal-met", saved.history)


def test_the_script_holds_the_tasks_that_are_left_and_the_resources(qctrl):
    spec = write("sweep.toml", X_GATE.read_text() + SWEEP)
    qctrl("sweep", spec, "-o", "runs", "--task=1")
    done = qctrl("sweep", spec, "-o", "runs", "--slurm", "--jobs=5", "--mem=1G", "--threads=4", "--warn-before=90")
    lines = set(Path(done.out.strip()).read_text().splitlines())
    assert {
        f"#SBATCH --{option}"
        for option in ("array=0,2-3%5", "mem=1G", "cpus-per-task=4", "signal=B:USR1@90", "requeue")
    } <= lines
    assert qctrl("sweep", spec, "-o", "runs", "--slurm", "--time=1\necho").code == 2
