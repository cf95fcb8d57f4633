"""The `dro-newsvendor` command: options in, tables out."""

import os
import sys
from collections.abc import Sequence

from dro_newsvendor.cli.commands import COMMANDS
from dro_newsvendor.cli.output import say
from dro_newsvendor.cli.parser import parse
from dro_newsvendor.errors import InputError, MissingDependency

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        name, settings = parse(sys.argv[1:] if arguments is None else arguments)
        status = COMMANDS[name].run(settings)
        sys.stdout.flush()
    except (InputError, MissingDependency) as error:
        say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    return status or 0
