"""Putting off SIGTERM and Ctrl-C until the state is saved."""

import signal
import threading
from typing import Any, NoReturn

import jax

from ppgjax.training import mesh

SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Several processes must stop at the same step. Agreeing on that makes them wait for each other, so it is done seldom.
STEPS_BETWEEN_VOTES = 10


class Interrupts:
    """While this context is open, SIGTERM and Ctrl-C are only noted. A second Ctrl-C acts at once."""

    def __enter__(self) -> "Interrupts":
        self._received: int | None = None
        in_main_thread = threading.current_thread() is threading.main_thread()
        self._handlers = {number: signal.signal(number, self._note) for number in SIGNALS if in_main_thread}
        return self

    def __exit__(self, kind: Any, *details: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if kind is None and mesh.anyone(self._received is not None):
            self.leave()

    def _note(self, number: int, frame: Any) -> None:
        if self._received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self._received = number

    def pending(self, step: int) -> bool:
        """Ask whether to stop. All processes get the same answer."""
        votes = jax.process_count() == 1 or step % STEPS_BETWEEN_VOTES == 0
        return votes and mesh.anyone(self._received is not None)

    def leave(self) -> NoReturn:
        """End the program as the noted signal would have."""
        raise KeyboardInterrupt if self._received == signal.SIGINT else SystemExit(128 + signal.SIGTERM)
