"""How a long computation is stopped: it polls, and the poll raises."""

from qctrl_cli.stopping import clock


class Interrupted(Exception):
    """The run must stop: by this signal, or, if it is None, because its time is up."""

    def __init__(self, signal: int | None) -> None:
        super().__init__(signal)
        self.signal = signal


class Cancellation:
    def __init__(self) -> None:
        self.signal: int | None = None
        self.deadline: float | None = None
        """On the `clock` of time limits."""

    def allow(self, seconds: float | None) -> None:
        """From now on; None is no limit."""
        self.deadline = None if seconds is None else clock() + seconds

    def stop(self, signal: int) -> None:
        """For a signal handler: the next poll raises."""
        self.signal = self.signal or signal

    def poll(self) -> None:
        if self.signal is not None:
            raise Interrupted(self.signal)
        if self.deadline is not None and clock() > self.deadline:
            raise Interrupted(None)
