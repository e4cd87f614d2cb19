"""MPI ranks as workers. Rank 0 runs the optimization and deals out the tasks; the others only serve them."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qctrl_cli.errors import InputError
from qctrl_cli.solver.parallel.workers import Outcome, Workers

_ABANDON, _FINISH = "abandon", "finish"
# Each kind of launcher has an environment variable for the number of processes that it has started.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpiexec",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's launcher",
    "PMI_SIZE": "a launcher for MPICH or Intel MPI",
    "SLURM_STEP_NUM_TASKS": "srun",
}


class _Abandoned(Exception):
    """Rank 0 no longer needs the results of this rank's tasks."""


def _refuse_unrelated_copies(library: str) -> None:
    """If the MPI library does not match the launcher, every process believes that it is rank 0 of 1."""
    variable = next((name for name in _LAUNCHERS if os.environ.get(name, "").isdecimal()), None)
    if variable and (copies := int(os.environ[variable])) > 1:
        name = " ".join(library.strip("\0").splitlines()[0].split(",")[0].split())
        raise InputError(
            f"--mpi: {_LAUNCHERS[variable]} has started {copies} copies ({variable}), but mpi4py's library ({name}) "
            "finds each of them alone, so they would all write the same file. Start qctrl with that library's own "
            "mpiexec, or install mpi4py for the launcher's library."
        )


class MpiWorkers(Workers):
    def __init__(self, threads: int | None = None) -> None:
        try:
            from mpi4py import MPI

            self._world: Any = MPI.COMM_WORLD
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi: needs mpi4py and an MPI library ({str(error).splitlines()[0]}). In the qctrl folder, run "
                'pip install ".[mpi]", and load your site\'s MPI module or pip install mpich.'
            ) from None
        # Ranks usually fill the cores already.
        super().__init__(threads or 1)
        self.rank, self.ranks = self._world.Get_rank(), self._world.Get_size()
        if self.ranks == 1:
            _refuse_unrelated_copies(MPI.Get_library_version())
        # The search may be left behind on its thread, in the middle of an exchange.
        self._exchange = threading.Lock()

    def map(self, function: Callable[..., Outcome], tasks: Sequence[tuple], work: float) -> Iterable[Outcome]:
        with self._exchange:
            return self._deal_out(function, tasks, work)

    def _deal_out(self, function: Callable[..., Outcome], tasks: Sequence[tuple], work: float) -> list[Outcome]:
        helpers = range(1, min(self.ranks, len(tasks)))
        for rank in helpers:
            self._world.send((function, tasks[rank :: self.ranks], work), rank)
        results: list[Any] = [None] * len(tasks)
        try:
            results[:: self.ranks] = super().map(function, tasks[:: self.ranks], work)
        except BaseException:
            for rank in helpers:
                self._world.send((_ABANDON,), rank)
            for rank in helpers:
                self._world.recv(source=rank)
            raise
        for rank in helpers:
            results[rank :: self.ranks], signal = self._world.recv(source=rank)
            if signal is not None:
                self.stop(signal)
        return results

    def poll(self) -> None:
        if self.rank == 0:
            super().poll()
        elif self._world.iprobe(source=0):
            raise _Abandoned

    def serve(self) -> int:
        """Work for rank 0 until it finishes, and return its exit code."""
        with self.working():
            while True:
                message = self._world.recv(source=0)
                if message[0] == _FINISH:
                    self._leave()
                    return int(message[1])
                if message[0] != _ABANDON:
                    # A signal that only this rank has caught stops the run too.
                    self._world.send((self._share(*message), self.signal), 0)

    def finish(self, exit_code: int) -> None:
        """Let the other ranks go. Nothing can be dealt out afterwards."""
        self._exchange.acquire()
        for rank in range(1, self.ranks):
            self._world.send((_FINISH, exit_code), rank)
        self._leave()

    def _leave(self) -> None:
        """Finalize MPI now. A process that abandons work runs no exit handlers, which a launcher takes for a crash."""
        from mpi4py import MPI

        MPI.Finalize()

    def abort(self) -> None:
        """End every rank at once, as a fault on any of them must."""
        self._world.Abort(1)

    def _share(self, function: Callable[..., Outcome], tasks: Sequence[tuple], work: float) -> list[Outcome] | None:
        try:
            return list(super().map(function, tasks, work))
        except _Abandoned:
            return None
