"""From the words typed, and any settings file, to one command and its settings."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from dro_newsvendor.cli.commands import COMMANDS, Command
from dro_newsvendor.cli.config import overridden, read_config
from dro_newsvendor.cli.options import Option, Settings
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.options import nearest

PROGRAM = "dro-newsvendor"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> tuple[str, Settings]:
    """Return the command's name and its settings. Flags override the settings file."""
    name = _command_name(arguments[:1])
    command = COMMANDS[name]
    found, unknown = command_parser(name, command).parse_known_intermixed_args(arguments[1:])
    for word in unknown[:1]:
        flags = [option.flag for option in command.options.values() if option is not command.positional]
        hint = nearest(word.partition("=")[0], ["--config", *flags])
        raise InputError(f"{name} has no option {word}. {hint} See {PROGRAM} {name} --help.")
    typed = vars(found)
    saved = read_config(Path(typed.pop("config")), name) if "config" in typed else {}
    for option in command.options.values():
        lacks_sales = (
            option.files
            and not typed.get(command.positional.name)
            and command.positional.name not in saved
            and name != "inspect"
        )
        values = typed.get(option.name, []) if option.listed or lacks_sales else []
        if len(values) > 1 and (values[-1] == "-" or Path(values[-1]).is_file() or lacks_sales):
            typed.setdefault(command.positional.name, []).append(
                values.pop()
            )  # the list swallowed the file after it
    settings = {
        key: command.options[key].read(value, command.options[key].flag)
        for key, value in typed.items()
        if value != []
    }
    return name, overridden(saved, settings)


def _command_name(arguments: Sequence[str]) -> str:
    parser = _Parser(
        prog=PROGRAM,
        description="Decide how much to order when the demand distribution is unknown.",
        epilog=f"Start with: {PROGRAM} plan sales.csv --critical-ratio 0.9",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version('dro-newsvendor')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.summary)
    return parser.parse_args(arguments or ["--help"]).command


def command_parser(name: str, command: Command) -> argparse.ArgumentParser:
    parser = _Parser(
        prog=f"{PROGRAM} {name}",
        usage=f"%(prog)s {command.positional.metavar} [options]",
        description=command.summary,
    )
    parser.add_argument(
        command.positional.name, nargs="*", metavar=command.positional.metavar, help=command.positional.help
    )
    parser.add_argument("--config", metavar="FILE", help="a TOML file of these options; flags override it")
    for heading, options in command.groups.items():
        group = parser.add_argument_group(heading)
        for option in options:
            group.add_argument(
                *filter(None, (option.short, option.flag)),
                help=option.help.replace("%", "%%"),
                **_syntax(option),
            )
    return parser


def _syntax(option: Option) -> dict[str, Any]:
    if option.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    syntax: dict[str, Any] = {"metavar": option.metavar or "|".join(option.choices)}
    if option.several:
        syntax |= (
            {"action": "extend", "nargs": "+"} if option.listed or option.files else {"action": "append"}
        )
    return syntax
