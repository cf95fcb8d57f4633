"""Find the column of periods."""

from __future__ import annotations

import re

import numpy as np

from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.cells.spellings import is_date, is_period, spelling
from dro_newsvendor.sales.layout.roles import PERIOD_OR_CODE, NoDates, NotSales
from dro_newsvendor.sales.options import ReadOptions, cure, listing
from dro_newsvendor.sales.table import Column, Table, joined
from dro_newsvendor.sales.vocabulary import mentions

_DATE_IN_NAME = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d?[-_.]\d\d?[-_.]\d{2,4}")


def find_date(table: Table, options: ReadOptions) -> Column | None:
    """Return the column of periods, joined with the year and month where those stand apart."""
    if options.date_column:
        return _with_year(table, table.named(options.date_column))
    fitting = [c for c in table.ranked("date") if not is_numeric(c) or _may_number_periods(c)]
    if not any(column.meaning.is_plain and column.mostly(spelling, 0.3) for column in fitting):
        fitting += [c for c in table.columns if not c.meaning.has("cancelled") and _holds_periods(c)]
    if candidates := [column for column in fitting if column.mostly(spelling, 0.3)]:
        return _with_year(table, min(candidates, key=_preference))
    names = table.source.map(_date_in_name)
    return names if len(names.values) > 1 and all(map(spelling, names.values)) else None


def _holds_periods(column: Column) -> bool:
    """Under a header such as "Product", cells such as P1 and May are items."""
    return column.mostly(is_date if column.meaning.fits("code", "name", "store") else is_period)


def _preference(column: Column) -> tuple[bool, ...]:
    """A date of printing is the same on every line; one of payment or delivery comes after the demand."""
    vague = not column.mostly(is_date, 0.3), column.mostly(PERIOD_OR_CODE.fullmatch)
    return len(set(column.sample)) == 1, column.meaning.has("late"), *vague


def _may_number_periods(column: Column) -> bool:
    says = column.meaning
    if says.has("date"):
        return True
    return says.is_plain and not says.has("quantity", "count", "sales", "sold", "money", "lead", "cover")


def _date_in_name(source: str) -> str:
    """The date that names a file or a sheet, where there is one for each day."""
    sheet = source.rpartition("[")[2].rstrip("]")
    return sheet if is_date(sheet) else "".join(_DATE_IN_NAME.findall(source)[-1:])


def part_of_date(table: Table, concept: str) -> Column | None:
    """Return the column that holds nothing but the year or the month, filled down its groups."""
    parts = (c for c in table.columns if c.meaning.concepts == {concept} and c.mostly(spelling))
    return next((part.filled(part.blank) for part in parts), None)


def _has_year(cell: str) -> bool:
    found = spelling(cell)
    return found is not None and bool(found.year or found.is_dated or found.parts[0] > 366)


def _with_year(table: Table, column: Column) -> Column:
    if column.mostly(_has_year, 0.3):
        return column
    year, month = part_of_date(table, "year"), part_of_date(table, "month")
    says = column.meaning
    if says.has("day", "date") and month and column.mostly(str.isdecimal):
        if year is None and not month.mostly(is_period):
            raise NotSales(f"{table.name} has days and months but no year. Add a column with the year.")
        return in_month(column, month, year)
    if year is None or (says.has("day") and column.mostly(str.isdecimal)):
        return column
    if says.has("period") and set(column.text.values) == set(map(str, range(1, 14))):  # of four weeks each
        return in_year(column.map(lambda cell: str(4 * int(cell) - 3)), "week", year)
    unit = "week" if says.has("week") else "quarter" if mentions(column.name, "quarter") else ""
    return in_year(column, unit, year)


def in_year(periods: Column, unit: str, year: Column) -> Column:
    """Join weeks, months or quarters with their year. Bare numbers are in `unit`."""
    labels = periods.map(lambda cell: f"{unit} {cell}" if cell.isdecimal() else cell)
    return joined(f"{year.name} + {periods.name}", [labels, year], " ").patched(periods.blank, periods)


def in_month(day: Column, month: Column, year: Column | None) -> Column:
    """Join the days of a month with their month and year."""
    if year and not month.mostly(_has_year):
        month = in_year(month, "month", year)
    return joined(f"{month.name} + {day.name}", [month.map(_year_and_month), day], " ")


def _year_and_month(cell: str) -> str:
    found = spelling(cell)
    return f"{found.year} {found.parts[0]}" if found and found.year else cell


def check_not_a_summary(table: Table, date: Column, item: Column) -> None:
    """Refuse one total per item, dated by its last sale or by the range of the report."""
    labels = item.text.codes[~date.blank]
    if not 1 < len(labels) <= len(item.text.values) or len(np.unique(labels)) < len(labels):
        return
    fixed = {column.sample[0] for column in table.columns if len(set(column.sample)) == 1}
    if len(set(filter(is_date, fixed))) > 1 or mentions(date.name, "latest"):
        raise NoDates(
            f"There is no date column in {table.name}: it has one total per item, and {date.name!r} does not "
            f"say when those were sold. Export the sales by day or by order, or state "
            f"{cure('date_column', date.name)}."
        )


def no_dates(table: Table) -> NotSales:
    """Return the error for a table in which no column of periods was found."""
    for column in table.ranked("date"):
        if column.meaning.is_plain and column.meaning.has("date") and not column.mostly(spelling):
            wrong = ~column.blank & ~column.where(spelling)
            return NotSales(str(table.bad_cell(column, wrong, "is not a date", "Write dates as YYYY-MM-DD.")))
    return NoDates(
        f"There is no date column in {table.name}, whose columns are {listing(table.headers)}. Export the "
        f"sales by day or by order, or name the column with {cure('date_column', 'NAME')}. If the rows are "
        f"samples of demand, one per period, state {cure('layout', 'samples')}."
    )
