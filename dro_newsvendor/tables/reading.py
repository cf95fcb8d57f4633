"""One table while it is read: its fields' values, the use of every column, and what is in doubt."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.options import NONE
from dro_newsvendor.sales.table import NO_VALUE, Column, Table
from dro_newsvendor.sales.vocabulary import Meaning, meaning
from dro_newsvendor.tables.cells import Cells, in_days, is_in_packs, read_cells, texts
from dro_newsvendor.tables.durations import time_unit
from dro_newsvendor.tables.fields import FIELDS, TIMED, WORDED, Field
from dro_newsvendor.tables.request import Request

_MOST_QUESTIONS = 8
_PER_MANY = re.compile(r"(?i)(?:per|pro|je|par|por|/) ?(10+)\b")  # as in "Cost per 100"


def says(column: Column) -> Meaning:
    """Return what a column's header says in a table of stock or orders."""
    return meaning(_PER_MANY.sub("", column.implied or column.name), True)


@dataclass(eq=False)
class Reading:
    """A table and what is known of it so far. ``reading[name]`` is a field's value in each row."""

    request: Request
    table: Table
    earlier: dict[Any, Any] | None = None  # the account of a table that a reader returned
    keys: dict[str, Column] = field(default_factory=dict)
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

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a field's values, which are blank if the table lacks it."""
        if name in self.values:
            return self.values[name]
        is_text = name not in self.fields or self.fields[name].kind in WORDED
        return np.full(len(self.table), "", object) if is_text else np.full(len(self.table), np.nan)

    def __setitem__(self, name: str, values: Any) -> None:
        self.values[name] = np.asarray(values)

    def header(self, name: str) -> str:
        return " + ".join(column.name for column in self.columns.get(name, ()))

    def lacks(self, name: str) -> bool:
        """Say whether a field has no column yet, and has not been switched off."""
        return name not in self.columns and self.request.columns.get(name) != [NONE]

    def is_stated(self, name: str) -> bool:
        """Say whether the caller named the field's column, or the column has the field's own name."""
        return name in self.request.columns or self.header(name).lower() == name

    def free(self) -> list[Column]:
        return [column for column in self.table.columns if column.name not in self.uses]

    def take(self, name: str, *columns: Column) -> None:
        """Give a field its columns."""
        self.columns[name] = list(columns)
        self.uses |= {column.name: name for column in columns}

    def release(self, name: str, reason: str) -> None:
        """Leave out a field's columns after all."""
        self.values.pop(name, None)
        self.uses |= {column.name: f"left out: {reason}" for column in self.columns.pop(name, ())}

    def ask(self, columns: Column | list[Column], question: str) -> None:
        """Stop the run, once the whole table has been looked at."""
        self.doubts.append(question)
        for column in columns if isinstance(columns, list) else [columns]:
            self.uses.setdefault(column.name, "in doubt")

    def ask_about_words(self, column: Column, cells: list[str], question: str) -> None:
        """Ask whether the rows with each of some statuses count."""
        for cell in cells[:_MOST_QUESTIONS]:
            drop, keep = (self.request.answer(option, [cell]) for option in ("drop", "keep"))
            self.ask(
                column, f"{question} if its {column.name!r} is {cell!r}? If not, state {drop}. If so, {keep}."
            )

    def ignoring(self, *columns: Column) -> str:
        return self.request.column(ignore="+".join(column.name for column in columns))

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows that are not marked."""
        if not rows.all():
            self.table = self.table.take(rows)
            self.keys = {name: column.take(rows) for name, column in self.keys.items()}
            self.columns = {name: [c.take(rows) for c in columns] for name, columns in self.columns.items()}
            self.values = {name: values[rows] for name, values in self.values.items()}

    def unfold(self, stacks: dict[str, list[Column]]) -> None:
        """Repeat the rows for each of some columns, which then stand one below the other under a name."""
        gone = [column for columns in stacks.values() for column in columns]
        rows = np.tile(np.arange(len(self.table)), len(gone) // len(stacks))
        self.table = replace(self.table, columns=[c for c in self.table.columns if c not in gone]).take(rows)
        self.columns = {
            name: [column.take(rows) for column in columns] for name, columns in self.columns.items()
        }
        for name, columns in stacks.items():
            header = ", ".join(dict.fromkeys(column.name for column in columns))
            self.table.columns.append(replace(Column.stack(header, columns), implied=name))
            if name in self.fields:
                self.take(name, self.table.columns[-1])

    def groups(self, *names: str) -> np.ndarray:
        """Number the rows by their item and their values of these fields."""
        arrays = [self[name] for name in ("item", *names) if name in self]
        return (
            pd.MultiIndex.from_arrays(arrays).factorize()[0]
            if len(arrays) > 1
            else pd.factorize(self["item"])[0]
        )

    def varies(self, column: Column, *names: str) -> bool:
        """Say whether a column differs among the rows of one item that agree in these fields."""
        groups = self.groups(*names)
        return len(set(zip(groups.tolist(), texts(column), strict=True))) > groups.max(initial=-1) + 1

    def dates_in(self, column: Column) -> np.ndarray:
        """Return the dates in a column that is no field. Any order of day and month will do for a look."""
        options = replace(self.request.options, date_order=self.request.options.date_order or "dmy")
        for request in (self.request, replace(self.request, options=options)):
            with contextlib.suppress(InputError):
                return read_cells(self.table, column, Field(name=column.name, kind="date"), request).values
        return np.full(len(self.table), np.nan)

    def read(self, name: str) -> None:
        """Read a field's cells. Several columns add up, each in its own unit."""
        wanted = self.fields.get(name) or Field(name=name)
        parts = [self._cells(column, wanted) for column in self.columns[name]]
        values = parts[0].values
        if len(parts) > 1 and wanted.kind in WORDED:
            values = np.array(
                [" / ".join(filter(None, row)) for row in zip(*(p.values for p in parts), strict=True)],
                object,
            )
        elif len(parts) > 1:
            if len({unit for part in parts for unit in part.beside.get("unit", ())}) > 1:
                parts = [
                    Cells(in_days(p.values, p.beside["unit"]), {"unit": np.full(len(values), "day", object)})
                    for p in parts
                ]
            frame = pd.DataFrame([part.values for part in parts])
            joined = (
                frame.sum(min_count=1)
                if wanted.kind != "flag"
                else frame.min()
                if name == "active"
                else frame.max()
            )
            values = joined.to_numpy()
        self.values |= {name: values} | {
            f"{name} {ending}": array for ending, array in parts[0].beside.items()
        }

    def _cells(self, column: Column, wanted: Field) -> Cells:
        if column.values.dtype == object and NO_VALUE in column.values:
            raise self.table.bad_cell(column, column.where(NO_VALUE.__eq__), "", "")
        cells = read_cells(self.table, column, wanted, self.request)
        for rows, fault, cure in cells.faults:
            self.refuse(rows, column, fault, cure, stops_item=wanted.kind not in ("date", "last_date"))
        if wanted.kind in TIMED:
            stated = self.request.columns.get(f"{wanted.name}_unit", [f"{wanted.name}_unit"])[0]
            if (
                beside := self.table.find(stated)
                or self.table.find(f"{column.name} unit")
                or self.table.find(f"{column.name} uom")
            ):
                self.uses[beside.name] = f"the unit of {wanted.name}"
            units = (
                texts(beside.map(time_unit))
                if beside
                else time_unit(stated) * (stated != f"{wanted.name}_unit")
            )
            cells.beside["unit"] = np.where(units != "", units, cells.beside["unit"]).astype(object)
        if wanted.name in ("cost", "price") and (many := _PER_MANY.search(column.name)):
            cells.values = cells.values / int(many[1])
        if "packs" in wanted.also:
            in_packs = np.full(len(self.table), says(column).has("pack", "packs"))
            if column.values.dtype == object and wanted.name != "cost":
                in_packs |= column.where(is_in_packs)
            if (converted := in_packs & (self.pack > 0)).any():
                sizes = np.where(converted, self.pack, 1)
                cells.values = cells.values / sizes if wanted.name == "cost" else cells.values * sizes
                self.remarks.append(f"{column.name!r} is read as stated by the pack.")
            cells.beside["packs"] = np.where(
                converted, "converted", np.where(in_packs, "unknown", "")
            ).astype(object)
        return cells

    @property
    def pack(self) -> np.ndarray:
        """The units in each row's pack or unit of purchase, or NaN."""
        factor, size = (
            np.asarray(self.values.get(name, np.full(len(self.table), np.nan)))
            for name in ("conversion_factor", "pack_size")
        )
        return np.where(factor > 0, factor, np.where(size > 0, size, np.nan))

    def refuse(
        self, rows: np.ndarray, column: Column, fault: str, cure: str, stops_item: bool = True
    ) -> None:
        """Report bad cells on their rows. A column that is mostly bad has been misread, which stops the run."""
        if not rows.any():
            return
        error = self.table.bad_cell(column, rows, fault, cure)
        if "row_warning" not in self.fields or (stops_item and 2 * rows.sum() > len(rows)):
            raise error
        self.problems.append(str(error))
        name = "fault" if stops_item and "fault" in self.fields else "row_warning"
        notes = self[name].copy()
        for row in np.flatnonzero(rows):
            shown = repr(column.cell(row)[:40]) if column.cell(row) else "the cell"
            notes[row] = (
                notes[row] or f"on {self.table.place(row)}, {shown} in column {column.name!r} {fault}"
            )
        self[name] = notes
