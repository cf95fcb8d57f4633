"""The account of a reading: what was understood, what was left out, and totals that reconcile."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.sales.options import counted, cure

TEXT_DROPPED = "lines of text dropped"
_EXAMPLES = 5
_PLURAL = re.compile(r"\b(line|cell|value|week|month)s ")
_WIDTH = 100
_MARGIN = 11


@dataclass(frozen=True)
class Adjustment:
    """One step from the sum of the file's quantities to the total demand."""

    reason: str
    count: int  # how many lines, or cells of a wide table, or values of the history
    change: float  # added to the total; negative for sales that were left out
    lines: tuple[int, ...] = ()  # the first few line numbers
    routine: bool = False  # total rows and text, which need no one's attention

    def __str__(self) -> str:
        reason = _PLURAL.sub(r"\1 ", self.reason, count=1) if self.count == 1 else self.reason
        return f"{self.count:,} {reason}"


@dataclass
class Log:
    """Collects the account while a source is read."""

    sources: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    adjustments: list[Adjustment] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    source: dict[str, str] = field(default_factory=dict)  # the facts of `panel.reading.SOURCE`
    lines_read: int = 0
    quantity_read: float = 0.0

    def adjust(self, reason: str, lines: np.ndarray, change: float, *, routine: bool = False) -> None:
        """Record what was done to the given lines, if there are any."""
        if len(lines):
            examples = tuple(np.unique(lines)[:_EXAMPLES].tolist())
            self.adjustments.append(Adjustment(reason, len(lines), float(change), examples, routine))

    def guess(self, text: str, option: str, value: object) -> None:
        """Record a guess that a person should check, with the option that overrides it."""
        self.warnings.append(f"{text}: see {cure(option, value)}")

    def assume(self, text: str, option: str | None = None, value: object = None) -> None:
        """Record a usual guess that changes the result, with the option that overrides it."""
        self.assumptions.append(f"{text}: see {cure(option, value)}" if option else text)

    def add(self, other: Log) -> None:
        for role, name in other.columns.items():
            known = self.columns.setdefault(role, name)
            self.columns[role] = known if name in known else f"{known}; {name}"
        self.source = other.source | self.source
        self.sources += other.sources
        self.adjustments += other.adjustments
        self.notes += other.notes
        self.warnings += other.warnings
        self.assumptions += other.assumptions
        self.lines_read += other.lines_read
        self.quantity_read += other.quantity_read


@dataclass(frozen=True, eq=False, kw_only=True)
class SalesReading:
    """A history with the account of how it was read. ``str()`` gives the whole account.

    ``quantity_read`` plus the ``change`` of every adjustment equals the total demand of ``history``.
    """

    history: pd.DataFrame
    calendar: Calendar
    item_count: int
    sources: tuple[str, ...]  # each file or sheet, and how it was decoded
    columns: dict[str, str]  # the header used for each role
    lines_read: int  # below the header; in a wide table, its cells of quantities
    quantity_read: float  # the sum of the quantity cells, as written
    adjustments: tuple[Adjustment, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # guesses and oddities that a person should check
    assumptions: tuple[str, ...] = ()  # those of the notes that change the result, and are in the headline
    drivers: pd.DataFrame | None = None  # item, date and the `driver_columns`, for future dates too

    @property
    def headline(self) -> str:
        """The account in one line."""
        total = _amount(self.history["demand"].sum())
        parts = [f"Read {total} units of {counted(self.item_count, 'item')} over {self.calendar}"]
        parts += [str(step) for step in self.adjustments if not step.routine]
        return "; ".join([*parts, *self.assumptions, *self.warnings]) + "."

    def __str__(self) -> str:
        sections = {
            "Source": list(self.sources),
            "Columns": [f"{role}: {name}" for role, name in self.columns.items()],
            "History": [f"{counted(self.item_count, 'item')}, {self.calendar}"],
            "Totals": self._ledger(),
            "Notes": list(self.notes),
            "Check": list(self.warnings),
        }
        return "\n".join(
            textwrap.fill(
                entry,
                _WIDTH,
                initial_indent=("" if position else title).ljust(_MARGIN),
                subsequent_indent=" " * (_MARGIN + 2),
                break_on_hyphens=False,
            )
            for title, entries in sections.items()
            for position, entry in enumerate(entries)
        )

    def __repr__(self) -> str:
        return str(self)

    def _ledger(self) -> list[str]:
        rows = [(_amount(self.quantity_read), f"in the source, on {counted(self.lines_read, 'line')}")]
        for step in self.adjustments:
            more = ", ..." * (step.count > len(step.lines))
            where = f" (line {', '.join(map(str, step.lines))}{more})" * bool(step.lines)
            rows.append((("+" if step.change > 0 else "") + _amount(step.change), f"{step}{where}"))
        rows.append((_amount(self.history["demand"].sum()), "demand in the history"))
        width = max(len(amount) for amount, _ in rows)
        return [f"{amount:>{width}}  {text}" for amount, text in rows]


def _amount(value: float) -> str:
    return f"{round(value, 3) + 0.0:,.3f}".rstrip("0").rstrip(".")
