"""The `dro-newsvendor` command: options in, tables out."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from dro_newsvendor.errors import InputError, MissingDependency

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with _stopping_cleanly():
            return _run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        if sys.stderr is not None:
            print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _run(arguments: Sequence[str]) -> int:
    # These imports take a moment, in which Ctrl-C must already be handled.
    from dro_newsvendor.cli.commands import COMMANDS
    from dro_newsvendor.cli.output import say
    from dro_newsvendor.cli.parser import parse

    try:
        name, settings = parse(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return COMMANDS[name].run(settings) or 0
    except (InputError, MissingDependency) as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: The memory ran out. Read fewer items or a shorter span at a time, or use --scheduler.")
    except BrokenPipeError:  # The reader has gone, as `head` does.
        return BROKEN_PIPE
    return BAD_INPUT


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn SIGTERM into an exit that removes drafts of the output, and keep Ctrl-C an interruption."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = False

    def stop(number: int, _: Any) -> None:
        nonlocal interrupted
        interrupted = number == signal.SIGINT
        raise KeyboardInterrupt if interrupted else SystemExit(TERMINATED)

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except Exception:
        if interrupted:  # A compiled library that is interrupted as it loads raises an error of its own.
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
