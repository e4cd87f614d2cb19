"""Against a real one-node Slurm, which the fixture starts on the loopback address and stops again."""

import getpass
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import ENDLESS, QUBIT, X_GATE, has_rows, skip_unless_required, wait_until, write

import qctrl_cli
from qctrl_cli.batch.slurm_limits import read_limits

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
SchedulerParameters=sched_interval=1,batch_sched_delay=0,max_array_tasks=4
MaxArraySize=6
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
def cluster():
    missing = [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=PATH)]
    if missing or os.geteuid() != 0:
        skip_unless_required("slurm", "needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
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


@pytest.fixture
def slurm(cluster, monkeypatch):
    for name, value in cluster.env.items():
        monkeypatch.setenv(name, value)
    yield cluster
    cluster("scancel", "--partition=main")


def figures(outcome):
    return [{key: run[key] for key in run.keys() - {"seconds", "output"}} for run in outcome["runs"]]


def test_the_limits_are_read(slurm):
    assert read_limits() == (6, 4, False)
    assert slurm("sbatch", "--parsable", "--hold", "--array=2-5", "--wrap=true").isdigit()
    assert not slurm("sbatch", "--parsable", "--hold", "--array=6", "--wrap=true")
    assert not slurm("sbatch", "--parsable", "--hold", "--array=0-4", "--wrap=true")


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        (["--comment short", "--nice 7"], ["Comment=short", "Nice=7"]),
        (["-c 2 -J 'a -b' --comment=Bob's #1 and Al's"], ["CPUs/Task=2", "JobName=a -b", "Comment=Bob's #1 and Al's"]),
        (['--comment="a --b" --time 1:30:00'], ["Comment=a --b", "TimeLimit=01:30:00"]),
    ],
)
def test_options_for_sbatch_arrive_as_they_were_meant(options, shown, slurm, qctrl):
    flags = [f"--sbatch={option}" for option in (*options, "--hold")]
    done = qctrl("sweep", write("sweep.toml", QUBIT + SWEEP), "-o", "runs", "--submit", *flags)
    assert done.code == 0, done.err
    job = slurm("scontrol", "show", "job", done.out.strip())
    assert [field for field in shown if not re.search(rf"\s{re.escape(field)}\s", job)] == []


def test_a_sweep_above_the_limit_agrees_with_the_local_run(slurm, qctrl):
    spec = write(f"{AWKWARD}.toml", X_GATE.read_text() + SWEEP)
    command = "sweep", spec, "--set=drive.0.name=`x` '$(y)'", "--set=sweep.optimizer.seed=[1, 2, 3, 4]", "--json"
    options = "--submit", "--time=10", "--partition=main", "--sbatch=--comment=a b", "--jobs=2"
    submitted = qctrl(*command, "-o", AWKWARD, *options).json
    assert (submitted["array"], submitted["jobs"]) == ("0-7", 4)
    assert "ArrayTaskThrottle=2" in slurm("scontrol", "show", "job", submitted["job"])
    local = qctrl(*command, "-o", "local").json
    slurm.wait_for_the_queue()
    assert figures(qctrl("collect", AWKWARD, "--json").json) == figures(local)
    for task in range(8):
        assert Path(AWKWARD, "logs", f"task-{task}.log").read_text("utf-8").count("goal met") == 1
    assert len(list(Path(AWKWARD, "logs").glob("job-*"))) == 4


def test_the_warning_signal_saves_requeues_and_resumes(slurm, qctrl):
    """The first job has a quick task, an endless one and a quick one. The second stays in the queue meanwhile."""
    text = ENDLESS + '[sweep]\n"gate.duration" = [20, 5, 21, 22, 23, 24]\n'
    job = qctrl("sweep", write("slow.toml", text), "-o", "runs", "--submit", "--pack=3", "--sbatch=--hold").out.strip()
    slurm("scontrol", "release", f"{job}_1")
    wait_until(lambda: has_rows("runs/task-000001.convergence.csv", 2))
    stamp = Path("runs/task-000000.h5").stat().st_mtime_ns
    slurm("scancel", "--batch", "--signal=USR1", f"{job}_1")
    wait_until(lambda: slurm("squeue", "--noheader", "--array", "--format=%t").split() == ["PD", "PD"])
    saved = qctrl_cli.read_pulse("runs/task-000001.h5")
    assert (saved.status, Path("runs/task-000002.h5").exists()) == ("unfinished-unverified", False)

    total = saved.iterations + 50
    write("slow.toml", text.replace("max_iterations = 1000000", f"max_iterations = {total}"))
    slurm("scancel", f"{job}_2")
    time.sleep(2)  # Slurm holds a requeued job back, as its node may refuse it within a second of the last run
    slurm("scontrol", "update", f"JobId={job}_1", "StartTime=now")
    slurm.wait_for_the_queue()
    finished = qctrl_cli.read_pulse("runs/task-000001.h5")
    assert (finished.iterations, finished.history[: len(saved.history)]) == (total, saved.history)
    outcome = qctrl("collect", "runs", "--json").json
    assert (outcome["missed"], outcome["rerun"]) == ("1", "3-5")
    assert Path("runs/task-000000.h5").stat().st_mtime_ns == stamp


def test_slices_by_hand_and_the_first_releases_command(slurm, qctrl):
    spec = write("many.toml", QUBIT + f'[sweep]\n"optimizer.seed" = {list(range(12))}\n')
    script = qctrl("sweep", spec, "-o", "runs", "--slurm").out.strip()
    slurm("sbatch", "--array=1", script)
    slurm("sbatch", "--array=1", "--export=ALL,QCTRL_FIRST_TASK=10", script)
    released = shlex.join([sys.executable, "-P", "-m", "qctrl_cli", "sweep", str(spec), "-o", "runs"])
    slurm("sbatch", "--array=5", f'--wrap={released} --task "$((SLURM_ARRAY_TASK_ID + ${{QCTRL_FIRST_TASK:-0}}))"')
    slurm.wait_for_the_queue()
    assert qctrl("collect", "runs", "--json").json["rerun"] == "0,2-4,6-10"
    assert sorted(path.name for path in Path("runs/logs").glob("task-*")) == ["task-1.log", "task-11.log"]
    assert len(list(Path("runs/logs").glob("job-*"))) == 2
