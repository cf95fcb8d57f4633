"""The picture that --plot asks for."""

from __future__ import annotations

from typing import Any

from dro_newsvendor.cli.options import Settings
from dro_newsvendor.cli.output import check_destination
from dro_newsvendor.output import atomic_write, check_output_path

_SUFFIXES = (".png", ".svg", ".pdf")


def check_picture(settings: Settings) -> None:
    check_destination(settings | {"output": settings["plot"]}, _SUFFIXES)


def save_picture(figure: Any, settings: Settings) -> None:
    with atomic_write(target := check_output_path(settings["plot"], _SUFFIXES)) as file:
        figure.savefig(file, format=target.suffix[1:])
