"""A time limit for SymPy, which has none of its own."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def within(seconds: float, work: Callable[[], Result]) -> Result | None:
    """Return the result of `work`, or None if it takes longer. Calls may nest, and run on any thread."""

    class Expired(BaseException):  # not an Exception, which SymPy would catch
        pass

    if seconds <= 0:
        return None
    thread = ctypes.c_ulong(threading.get_ident())
    timer = threading.Timer(
        min(seconds, threading.TIMEOUT_MAX),
        ctypes.pythonapi.PyThreadState_SetAsyncExc,
        (thread, ctypes.py_object(Expired)),
    )
    try:
        try:
            timer.start()
            return work()
        finally:
            timer.cancel()
            timer.join()
    except Expired:
        return None
