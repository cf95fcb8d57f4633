"""Write a file whole or not at all, without ever damaging an existing one."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.files.sources import expanded


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return the path with any home folder written out, or refuse it if it cannot be written."""
    target = expanded(path)
    try:
        real = target.resolve()
        if real.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if not real.parent.is_dir():
            raise InputError(f"There is no folder {target.parent}. Create it, or write to another one.")
        if real.exists() and not os.access(real, os.W_OK):
            raise InputError(f"There is no permission to write {target}. Choose another place.")
        if real.is_file() or not real.exists():  # only a trial finds a full or read-only disk
            with tempfile.TemporaryFile(dir=real.parent) as trial:
                trial.write(b"x")
    except OSError as error:
        raise _cannot_write(target, error) from error
    return target


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Check the free space and any program that has it "
        "open, or choose another place."
    )


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a binary file that takes the place of `path` only if the block finishes.

    An existing file keeps its permissions, and a symbolic link keeps pointing to it.
    """
    target = check_writable(path).resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a pipe or device must not be replaced
            with target.open("wb") as file:
                yield file
            return
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise _cannot_write(Path(path), error) from error
    finally:
        draft.unlink(missing_ok=True)
