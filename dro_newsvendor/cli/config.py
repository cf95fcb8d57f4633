"""Options kept in a TOML file."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dro_newsvendor.cli.commands import COMMANDS
from dro_newsvendor.cli.options import (
    COST_FORMS,
    CRITERION,
    CRITICAL_RATIO,
    INPUT_FILES,
    ITEM_READING,
    TARGETS,
    Option,
    Settings,
    chosen,
)
from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.options import nearest

_PATHS = ("sales", *INPUT_FILES, "previous", "orders", "folder", "output", "plot")
_NOT_PATHS = {("sales", "-"), ("forecast", "auto"), ("forecast", "history")}


def read_config(path: Path, command: str) -> Settings:
    """Return the file's settings for `command`, after checking every key in it.

    A key at the top serves each command that has it, and a table such as ``[report]`` serves one.
    """
    document = _load(path)
    tables = {name: document.pop(name) for name in COMMANDS if isinstance(document.get(name), dict)}
    every = {name: option for known in COMMANDS.values() for name, option in known.options.items()}
    shared = _checked_keys(document, [*every, *COMMANDS], path, "")
    for name in shared.keys() & COMMANDS.keys() - every.keys():
        raise InputError(f"In {path}, {name} is a command. Write [{name}] on a line above its own options.")
    own = {
        name: _checked_keys(table, list(COMMANDS[name].options), path, name) for name, table in tables.items()
    }
    if command != "plan":
        shared.pop("output", None)  # Otherwise a backtest would overwrite the order list.
    if command == "compare":  # At the top of the file these two are meant for other commands.
        shared = {name: value for name, value in shared.items() if name not in ("by", "plot")}
    options = COMMANDS[command].options
    return overridden(_read(shared, options, path), _read(own.get(command, {}), options, path))


def overridden(settings: Settings, by: Settings) -> Settings:
    """Merge settings. Costs stated one way replace those stated another, since the two cannot be mixed."""
    stated = [form for form in COST_FORMS if chosen(by, *form)]
    replaced = {option.name for form in COST_FORMS if stated and form not in stated for option in form}
    if chosen(by, CRITICAL_RATIO, *TARGETS, CRITERION[0]):  # Each of these says what sets the order.
        replaced |= {option.name for option in TARGETS}
    if chosen(by, *TARGETS, CRITERION[0]) and by.get("criterion") != "cvar":
        replaced |= {option.name for option in CRITERION}
    # The answers to a table's doubts add up, so that one more on the command line keeps those in the file.
    answers = {
        one.name: [*settings[one.name], *by[one.name]]
        for one in ITEM_READING
        if one.several and not one.name.endswith("sheet") and one.name in settings and one.name in by
    }
    return {name: value for name, value in settings.items() if name not in replaced} | by | answers


def _load(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}. Check its name.") from None
    except UnicodeDecodeError:
        raise InputError(f"The settings file {path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The settings file {path} is not valid TOML: {error}. Write one key = value on a line, "
            "with text in quotes, and single quotes around a Windows path."
        ) from None


def _checked_keys(table: dict[str, Any], known: list[str], path: Path, section: str) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            where = f"[{section}] of {path}" if section else path
            raise InputError(f"There is no setting {key!r}, in {where}. {nearest(name, known)}")
        if name in checked:
            raise InputError(f"{path} sets {name} twice, once with a hyphen. Keep one.")
        checked[name] = value
    return checked


def _read(table: dict[str, Any], options: Mapping[str, Option], path: Path) -> Settings:
    def located(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [located(name, one) for one in value]
        if name not in _PATHS or (name, value) in _NOT_PATHS or "://" in value or value.startswith("~"):
            return value
        return str(path.parent / value)  # The settings then work from any folder.

    return {
        name: located(name, options[name].read(value, f"In {path}, {name}"))
        for name, value in table.items()
        if name in options
    }
