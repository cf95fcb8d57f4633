"""Sizes past which input is refused before it can exhaust the machine."""

import psutil

from dro_newsvendor.errors import InputError

FILE_BYTES = 2 * 2**30  # as stored, and again once unpacked
WORKBOOK_BYTES = 2**30  # the XML inside a workbook
WORKBOOK_CELLS = 50_000_000  # rows times columns of one sheet
TABLE_CELLS = 600_000_000  # rows times columns of one table
TABLE_COLUMNS = 100_000
HISTORY_CELLS = 200_000_000  # items times periods
PERIODS = 5_000_000  # from the first to the last, where the gaps are filled
BYTES_PER_CELL = 100  # what reading and planning a history take at their peak
QUANTITY = 1e15  # beyond this, floats no longer count single units


def check_size(what: str, size: float, limit: int, unit: str, cure: str = "Split it into parts.") -> None:
    """Refuse `what` if its `size` passes `limit`."""
    if size > limit:
        raise InputError(f"{what} has {size:,.0f} {unit}, and the limit is {limit:,}. {cure}")


def check_history(cells: int, cure: str = "Read fewer items or a shorter span at a time.") -> None:
    """Refuse a history of more items times periods than the limit, or than the free memory can plan."""
    check_size("The history", cells, HISTORY_CELLS, "items times periods", cure)
    fitting = psutil.virtual_memory().available // BYTES_PER_CELL
    check_size("For this machine's free memory, the history", cells, fitting, "items times periods", cure)
