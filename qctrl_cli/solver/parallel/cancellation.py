"""A long computation calls `poll` now and then, which raises once the computation has to stop."""

from qctrl_cli.stopping import clock


class Interrupted(Exception):
    """The run must stop because of a signal, or, if `signal` is None, because its time is up."""

    def __init__(self, signal: int | None) -> None:
        super().__init__(signal)
        self.signal = signal


class Cancellation:
    def __init__(self) -> None:
        self.signal: int | None = None
        self.deadline: float | None = None
        """The run's time is up when `stopping.clock` passes this."""
        self.may_leave_work_behind = True
        """A command need not wait for work that is slow to stop, since its process ends. A library call must wait."""

    def allow(self, seconds: float | None) -> None:
        """Allow the run this many seconds from now. None means that there is no limit."""
        self.deadline = None if seconds is None else clock() + seconds

    def stop(self, signal: int) -> None:
        """Make the next poll raise. A signal handler may call this."""
        self.signal = self.signal or signal

    def poll(self) -> None:
        if self.signal is not None:
            raise Interrupted(self.signal)
        if self.deadline is not None and clock() > self.deadline:
            raise Interrupted(None)
