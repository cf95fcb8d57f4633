"""Find the row of column names among titles, export details and group names."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.sales.cells.numbers import boolean, number
from dro_newsvendor.sales.cells.spellings import is_date, is_period, spelling
from dro_newsvendor.sales.options import cure
from dro_newsvendor.sales.table import NoRows, Table
from dro_newsvendor.sales.vocabulary import is_missing, meaning, mentions

_SEARCHED_ROWS = 60
_SEARCHED_COLUMNS = 150
_ROLES = (("code", "name"), ("date",), ("quantity",), ("price", "cost"))
_YEAR = re.compile(r"(19|20)\d\d")


def with_header(grid: Table, header_row: int | None) -> Table:
    """Return the rows below the header, with named columns and without empty rows."""
    filled = np.zeros(len(grid), dtype=bool)
    for column in grid.columns:
        filled |= ~column.blank
    filled[:1] |= any(grid.headers)
    if not filled.any():
        raise NoRows(f"{grid.name} is empty. Export it again.")
    grid = replace(grid, columns=[column for column in grid.columns if not column.blank.all()])
    rows = np.flatnonzero(filled)
    if header_row and header_row not in grid.lines[rows]:
        raise InputError(
            f"Line {header_row} of {grid.name} is empty. Give the header_row that has the names."
        )
    stated = int(np.searchsorted(grid.lines[rows], header_row or 0))
    heads = [column.take(rows[: stated + _SEARCHED_ROWS]).text for column in grid.columns]
    top = np.array([head.values[head.codes] for head in heads]).T.tolist()
    top[0] = [head.name or cell for head, cell in zip(heads, top[0], strict=True)]  # above typed cells
    position = _header_position(top) if header_row is None else stated if header_row else None
    if position is None:
        start = 0 if header_row == 0 else next((i for i, row in enumerate(top) if all(row[:2])), 0)
        names = [""] * len(grid.columns)
    else:
        names, start = _names(top, position)
    body = grid.take(rows[start:])
    columns = [
        replace(column, name=name or f"column {index}")
        for index, (name, column) in enumerate(zip(names, body.columns, strict=True), 1)
    ]
    where = "no header" if position is None else f"header on line {grid.lines[rows[position]]}"
    table = replace(
        body,
        columns=columns,
        title=" ".join(cell for row in top[: position or 0] for cell in row if cell),
        details=[*grid.details, where],
        has_header=position is not None,
    )
    if not len(table):
        raise NoRows(f"{grid.name} has a header but no rows. Export it again.")
    if position is not None and grid.kind == "text":
        _check_no_overflow(table, max(index for index, name in enumerate(names) if name) + 1)
    return replace(table, columns=[c for c, name in zip(columns, names, strict=True) if name or c.sample])


def _header_position(top: list[list[str]]) -> int | None:
    top = [row[:_SEARCHED_COLUMNS] for row in top]
    width = max(sum(map(bool, row)) for row in top) or 1
    scores: list[float] = []
    for row in top:
        scores.append(_score(row, width))
        if scores.count(-1) > 5:
            break
    best = int(np.argmax(scores))
    # Cells such as "No" and "PCS" make a row of data look like a header, but the real one has more words.
    for at, row in enumerate(top[:best]):
        is_full = all(above or not cell for above, cell in zip(row, top[best], strict=True))
        if is_full and not any(map(number, row)) and _known(row) > _known(top[best]):
            best = at
            break
    cells = [cell for cell in top[best] if cell]
    if scores[best] < 0 or all(number(cell) or is_missing(cell) for cell in cells):
        blank_corner = len(top) > best + 1 and not top[best][0] and top[best + 1][0]
        return best if blank_corner and scores[best] >= 0 else None
    below = top[best + 1] if best + 1 < len(top) else []
    if any(_YEAR.fullmatch(cell) and cell == under for cell, under in zip(top[best], below, strict=False)):
        return None  # a column of years, in data without a header
    # A lone title above rows of data is not their header.
    return None if len(cells) == 1 and width > 2 and not meaning(cells[0]).is_plain else best


def _known(row: list[str]) -> int:
    return len({cell for cell in row if meaning(cell, True).concepts and boolean(cell) is None})


def _score(row: list[str], width: int) -> float:
    """How much a row looks like a header: full, with known names or a run of periods. Data gets -1."""
    cells = [cell for cell in row if cell]
    meanings = [found for found in map(meaning, cells) if found.is_plain]
    roles = sum(any(found.fits(*group) for found in meanings) for group in _ROLES)
    periods = list(filter(is_period, cells))
    numbers = sum(number(cell) is not None and not is_period(cell) for cell in cells)
    run = len(set(periods)) >= 2 and not numbers and len(periods) >= len(cells) - len(meanings) - 2
    if not run and roles < 2 and any(map(is_date, cells)) and (numbers or not roles):
        return -1
    fullness = min(1, (len(cells) + (not row[0] and (len(cells) > 1 or width == 2))) / width)
    return roles + 2 * run + 4 * fullness - 0.5 * numbers / max(len(cells), 1) * (not roles and bool(row[0]))


def _names(top: list[list[str]], position: int) -> tuple[list[str], int]:
    """The names and the first row of data. Names may take two rows: years over months, days over units."""
    for upper in (position - 1, position):
        if upper >= 0 and upper + 1 < len(top) and (names := _two_row_names(top[upper], top[upper + 1])):
            return names, upper + 2
    return top[position], position + 1


def _two_row_names(upper: list[str], lower: list[str]) -> list[str] | None:
    names, group, paired = [], "", 0
    spans = upper.count("") >= len(upper) / 3
    several = sum(map(bool, upper)) > 1  # a lone "March 2026" above quantities and amounts is a title
    for above, below in zip(upper, lower, strict=True):
        group = above or group
        inner = spelling(below)
        in_year = _YEAR.fullmatch(group) and inner and inner.kind != "bare" and not inner.year
        measured = several and group and meaning(below).is_plain and meaning(below).fits("quantity", "money")
        if in_year or (measured and (is_period(group) or (spans and _is_repeated(below, lower)))):
            names.append(f"{group} {below}")
            paired += 1
        elif is_period(below) and meaning(group).fits("money") and not meaning(group).fits("quantity"):
            names.append(f"{group} {below}")
        elif above and not below:
            names.append(above)
        else:
            names.append(f"{above} {below}" if mentions(above, "total") and below and paired else below)
            paired += bool(
                is_period(below) and meaning(group).fits("quantity") and _is_repeated(below, lower)
            )
    return names if paired >= 2 else None


def _is_repeated(cell: str, row: list[str]) -> bool:
    return row.count(cell) > 1


def _check_no_overflow(table: Table, width: int) -> None:
    """An unquoted separator inside a cell pushes the rest of its line into the wrong columns."""
    for column in table.columns[width:]:
        spilled = ~column.blank & ~table.columns[width - 1].blank
        if spilled.any() and (width > 1 or not spilled.all()):
            raise InputError(
                f"There are more fields on {table.place(int(np.argmax(spilled)))} than names in the header. "
                "Put quotes around cells that contain the separator, or name every column. "
                f"If the header is on another line, state it, as in {cure('header_row', 3)}."
            )
