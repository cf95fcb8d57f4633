"""One table while it is read: its fields' values, the use of every column, and what is in doubt."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.sales.options import NONE, ReadOptions, counted, listing
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import Meaning, meaning
from dro_newsvendor.tables.fields import FIELDS, WORDED, Field
from dro_newsvendor.tables.request import Request

#: The end of a header or a cell such as "Cost per 100", "48 a dozen" and "Cost (pence)".
PER_MANY = re.compile(
    r"(?i)(?:\b(?:per|pro|je|par|por)|/) ?(\d+|dozen)(?: ?(?:pcs|units|st\w*))?\W*$"
    r"|\b(?:cents|pence)\W*$|\(p\)$"
)


def says(column: Column) -> Meaning:
    """Return what a column's header says in a table of stock or orders."""
    return meaning(PER_MANY.sub("", column.implied or column.name), True)


def about(column: Column, concepts: str) -> bool:
    """Say whether a column's header has any of these concepts."""
    return says(column).has(*concepts.split())


@dataclass(eq=False)
class Reading:
    """A table and what is known of it so far. ``reading[name]`` is a field's value in each row."""

    request: Request
    table: Table
    earlier: dict[Any, Any] | None = None  # the account of a table that a reader returned
    keys: dict[str, Column] = field(default_factory=dict)
    store: str = ""  # the header of a column that may be a further key, or a place of storage
    columns: dict[str, list[Column]] = field(default_factory=dict)  # by field
    uses: dict[str, str] = field(default_factory=dict)  # by header
    values: dict[str, np.ndarray] = field(default_factory=dict)
    further: list[str] = field(default_factory=list)  # the values that are returned besides the fields
    remarks: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # the cells that could not be read
    doubts: list[str] = field(default_factory=list)

    @property
    def fields(self) -> dict[str, Field]:
        return FIELDS[self.request.kind]

    @property
    def options(self) -> ReadOptions:
        return self.request.options

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a field's values, which are blank if the table lacks it."""
        if name in self.values:
            return self.values[name]
        is_text = name not in self.fields or self.fields[name].kind in WORDED
        return np.full(len(self), "", object) if is_text else np.full(len(self), np.nan)

    def __setitem__(self, name: str, values: Any) -> None:
        self.values[name] = np.asarray(values)

    def amounts(self, name: str) -> np.ndarray:
        """Return a field's numbers, with zeros for blanks."""
        return np.nan_to_num(self[name])

    def column(self, name: str) -> Column:
        """Return a field's first column, which is blank if the table lacks it."""
        blank = Column("", np.zeros(len(self), np.int8), np.array([""], object))
        return self.columns.get(name, [blank])[0]

    def header(self, name: str) -> str:
        return "+".join(column.name for column in self.columns.get(name, ()))

    def is_stated(self, name: str) -> bool:
        """Say whether the caller has named the field's column."""
        return name in self.request.columns

    def lacks(self, name: str) -> bool:
        """Say whether a field has no column yet, and has not been switched off."""
        return name not in self.columns and self.request.columns.get(name) != [NONE]

    def free(self) -> list[Column]:
        """Return the columns that are not yet accounted for."""
        return [column for column in self.table.columns if column.name not in self.uses]

    def take(self, name: str, *columns: Column) -> None:
        """Give a field its columns."""
        self.columns[name] = list(dict.fromkeys(columns))
        self.uses |= {column.name: name for column in columns}

    def rename(self, old: str, new: str) -> None:
        """Give one field's columns and values to another."""
        self.take(new, *self.columns.pop(old))
        self.values = {new if name == old else name: values for name, values in self.values.items()}

    def release(self, name: str, reason: str) -> None:
        """Leave out a field's columns after all."""
        self.values.pop(name, None)
        self.uses |= {column.name: f"left out: {reason}" for column in self.columns.pop(name, ())}

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows that are not marked, or repeat them by their positions."""
        if rows.dtype != bool or not rows.all():
            self.table = self.table.take(rows)
            self.keys = {name: column.take(rows) for name, column in self.keys.items()}
            self.columns = {name: [c.take(rows) for c in columns] for name, columns in self.columns.items()}
            self.values = {name: values[rows] for name, values in self.values.items()}

    def unfold(self, stacks: dict[str, list[Column]]) -> None:
        """Repeat the rows for each of some columns, which then stand one below the other under a name."""
        gone = [column for columns in stacks.values() for column in columns]
        self.table = replace(self.table, columns=[c for c in self.table.columns if c not in gone])
        self.keep(np.tile(np.arange(len(self)), len(gone) // len(stacks)))
        for name, columns in stacks.items():
            header = ", ".join(dict.fromkeys(column.name for column in columns))
            self.table.columns.append(replace(Column.stack(header, columns), implied=name))
            if name in self.fields:
                self.take(name, self.table.columns[-1])

    def groups(self, *names: str) -> np.ndarray:
        """Number the rows by their item and their cells in these fields."""
        columns = [*self.keys.values(), *(c for name in names for c in self.columns.get(name, ()))]
        return group_codes(np.zeros(len(self), np.int8), *(column.groups for column in columns))

    def repeats(self, *names: str) -> bool:
        """Say whether an item has several rows that agree in these fields."""
        return bool(self.groups(*names).max(initial=-1) + 1 < len(self))

    def varies(self, column: Column, *names: str) -> bool:
        """Say whether a column differs among the rows of one item that agree in these fields."""
        groups = self.groups(*names)
        return bool(group_codes(groups, column.groups).max(initial=0) > groups.max(initial=0))

    @property
    def has_parts(self) -> bool:
        """Whether a row is a part of an item's stock, such as a lot, and not the item."""
        return "lot" in self or "expires" in self or ("stock_location" in self and self.repeats("supplier"))

    @property
    def pack(self) -> np.ndarray:
        """The units in each row's pack or unit of purchase, or NaN."""
        factor, size = (self.values.get(name, np.nan) for name in ("conversion_factor", "pack_size"))
        return np.where(factor > 0, factor, np.where(size > 0, size, np.full(len(self), np.nan)))

    def after_start(self, dates: np.ndarray, or_today: bool = False) -> np.ndarray:
        """Return how many days after the plan's start each date lies, or NaN where that is not known."""
        if dates.dtype.kind != "M" or not (or_today or isinstance(self.request.start, pd.Timestamp)):
            return np.full(len(dates), np.nan)
        return (dates - self.request.first_day.to_datetime64()) / np.timedelta64(1, "D")

    def remark_on(self, rows: np.ndarray, what: str) -> None:
        """Say what was done with the marked rows, if there are any."""
        if rows.any():
            count, first = counted(int(rows.sum()), "row"), self.table.place(int(rows.argmax()))
            self.remarks.append(f"{what}: {count}, such as {first}.")

    def ask(self, columns: list[Column], evidence: str, *meanings: tuple[str, list[Column]] | str) -> None:
        """Stop the run, once all tables are read, with an option for each field that may be meant.

        A meaning is a field with its columns, or a field alone, which would get the first of `columns`.
        """
        lines, headers = [], [column.name for column in columns]
        for meant in (*meanings, ("ignore", columns)):
            name, own = (meant, columns[:1]) if isinstance(meant, str) else meant
            names = [column.name for column in own]
            value = names if len(names) > 1 and "+" in "".join(names) else "+".join(names)
            what = self.fields[name].help if name in self.fields else "nothing that bears on an order"
            lines.append(f"  {what}: {self.request.answer('columns', {name: value})}")
        self.doubts.append(
            "\n".join([f"{listing(headers)} {evidence}. State what it is:", *dict.fromkeys(lines)])
        )
        self.uses = dict.fromkeys(headers, "in doubt") | self.uses

    def refuse(self, rows: np.ndarray, column: Column, fault: str, cure: str, grave: bool = True) -> None:
        """Report bad cells on their rows. A grave fault in most rows is a misreading, which stops the run."""
        if not rows.any():
            return
        error = self.table.bad_cell(column, rows, fault, cure)
        if "row_warning" not in self.fields or (grave and 2 * rows.sum() > len(rows)):
            raise error
        self.problems.append(str(error))
        name = "fault" if grave and "fault" in self.fields else "row_warning"
        self[name] = notes = self[name].copy()
        for row in np.flatnonzero(rows & (notes == "")).tolist():
            shown = repr(cell[:40]) if (cell := column.cell(row)) else "the cell"
            notes[row] = f"on {self.table.place(row)}, {shown} in column {column.name!r} {fault}"


def as_they_are(arrays: dict[Any, np.ndarray]) -> pd.DataFrame:
    """Return a frame whose columns have the types of these arrays. Python's own strings are quick."""
    return pd.DataFrame({name: pd.Series(cells, dtype=cells.dtype) for name, cells in arrays.items()})
