"""Sizes past which input is refused before it can exhaust the machine."""

from dro_newsvendor.errors import InputError

FILE_BYTES = 2 * 2**30  # as stored, and again once unpacked
WORKBOOK_BYTES = 2**30  # the XML inside a workbook
WORKBOOK_CELLS = 50_000_000  # rows times columns of one sheet
TABLE_CELLS = 600_000_000  # rows times columns of one table
TABLE_COLUMNS = 100_000
HISTORY_CELLS = 200_000_000  # items times periods
PERIODS = 5_000_000  # from the first to the last, where the gaps are filled
QUANTITY = 1e15  # beyond this, floats no longer count single units


def check_size(what: str, size: float, limit: int, unit: str, cure: str = "Split it into parts.") -> None:
    """Refuse `what` if its `size` passes `limit`."""
    if size > limit:
        raise InputError(f"{what} has {size:,.0f} {unit}, and the limit is {limit:,}. {cure}")
