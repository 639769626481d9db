"""Turning Ctrl-C, SIGTERM and SIGUSR1 into a request to stop after the step."""

import os
import signal
import socket
import threading
from contextlib import suppress
from types import FrameType, TracebackType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1")


class Interrupts:
    """A context that notes the first signal in `received`, if entered in the main thread.

    A second Ctrl-C stops at once.

    Args:
        is_command: a second Ctrl-C ends the process, even inside a factorisation, where Python's
            own handlers have to wait. Otherwise it raises KeyboardInterrupt.
    """

    def __init__(self, *, is_command: bool = False) -> None:
        self.received: int | None = None
        self._is_command = is_command
        self._previous: dict[int, Any] = {}
        self._pressed = False

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            if self._is_command:
                listening, self._wakeup = socket.socketpair()
                self._wakeup.setblocking(False)
                signal.set_wakeup_fd(self._wakeup.fileno())
                threading.Thread(target=_watch, args=(listening,), daemon=True).start()
            for name in _NAMES:
                if (number := getattr(signal, name, None)) and signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            if self._pressed and not self._is_command:
                raise KeyboardInterrupt
            self._pressed = True
        self.received = self.received or number

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._is_command and self._previous:
            signal.set_wakeup_fd(-1)
            self._wakeup.close()
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self.received and not self._is_command and error is None:
            # The caller's script stops as it would have, only later.
            signal.raise_signal(self.received)


def _watch(listening: socket.socket) -> None:
    """Answer each Ctrl-C as it arrives, whatever the main thread is doing."""
    pressed = False
    with listening:
        while number := listening.recv(1):
            if number[0] != signal.SIGINT:
                continue
            if pressed:
                _write("\nStopped at once. `nssim resume` continues from the last checkpoint.\n")
                os._exit(128 + signal.SIGINT)
            pressed = True
            _write("\nFinishing the step and saving. Press Ctrl-C again to stop at once.\n")


def _write(text: str) -> None:
    with suppress(OSError):
        os.write(2, text.encode())
