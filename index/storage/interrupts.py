"""Letting Ctrl-C through DuckDB."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C in this block raises `KeyboardInterrupt`, at its end if not before.

    During a statement, DuckDB turns that into a `RuntimeError`. Before version 2 it can also swallow it:
    it tries to import pandas for each value that it is given, and ignores whatever goes wrong.
    """
    try:
        with _raised_again_if_swallowed():
            yield
    except RuntimeError as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _raised_again_if_swallowed() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # Other threads get no signals, and a program's own handler is its own affair.
        return
    was_pressed = False

    def note(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if was_pressed:
        raise KeyboardInterrupt
