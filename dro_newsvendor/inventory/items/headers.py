"""Find which column of a stock export holds which field."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.items.fields import BASIC, FIELDS, ORDER_ROW, STOCK_ROW
from dro_newsvendor.inventory.items.words import field_rank, has_fitting_cells, stock_meaning, worded_fields
from dro_newsvendor.sales.cells.numbers import is_numeric
from dro_newsvendor.sales.layout.item_column import find_labels
from dro_newsvendor.sales.options import NONE, listing
from dro_newsvendor.sales.table import Column, Table, group_codes
from dro_newsvendor.sales.vocabulary import Meaning

_PERIOD_AHEAD = re.compile(
    r"(?<![a-z])(week|wk|w|day|d|month|m|period|t)[ _+]*(\d{1,2})(?!\d)", re.IGNORECASE
)
_UNIT_BY_INITIAL = {"w": "week", "d": "day", "m": "month", "p": "period", "t": "period"}
# "Holding cost" is the overage and "Service level" the critical ratio, and "Backorders" is a quantity.
_ONLY_AS_SPELLED = ("holding_cost", "service_level", "backorders")
_COUNTED_IN_PACKS = ("cost", "minimum_order", "on_hand", "on_order")


@dataclass(eq=False)
class FieldColumns:
    """The columns of a table by field, with what their headers say about how to read them."""

    table: Table
    fields: dict[str, Column] = field(default_factory=dict)
    incoming: list[Column] = field(default_factory=list)  # several columns that add up to on_order
    in_packs: set[str] = field(default_factory=set)  # fields that are stated by the pack
    limits: list[Column] = field(default_factory=list)  # minimum stock levels, which the plan replaces
    ignored: set[str] = field(default_factory=set)  # fields that the user has switched off

    @property
    def taken(self) -> list[Column]:
        return [*self.fields.values(), *self.incoming, *self.limits]

    def free(self) -> list[Column]:
        taken = self.taken
        return [column for column in self.table.columns if column not in taken and not column.blank.all()]

    def lacks(self, name: str) -> bool:
        return name not in self.fields and name not in self.ignored


def find_fields(table: Table, stated: Mapping[str, str]) -> FieldColumns:
    """Return the table's fields: first those stated, then those under their own names, then by the words."""
    found = FieldColumns(table, ignored={name for name, header in stated.items() if header == NONE})
    found.fields = {name: table.named(header) for name, header in stated.items() if header != NONE}
    for name in filter(found.lacks, FIELDS):
        column = table.find(name)
        if column and column in table.columns and column not in found.taken and _is_own_name(column, name):
            found.fields[name] = column
    _find_limits(found)
    if "on_order" not in stated:
        _find_incoming(found)
    for name in filter(found.lacks, worded_fields()):
        ranks = {column: rank for column in found.free() if (rank := field_rank(column, name))}
        if ranks:
            found.fields[name] = min(ranks, key=ranks.__getitem__)
    factor = found.fields.get("conversion_factor")
    is_vague = (
        factor and "conversion_factor" not in stated and stock_meaning(factor.name).concepts == {"factor"}
    )
    if is_vague and "purchase_unit" not in found.fields:
        del found.fields["conversion_factor"]
    _find_basic_fields(found)
    _find_by_context(found)
    _find_fields_in_packs(found)
    _refuse_misspellings(found)
    return found


def period_ahead(column: Column) -> tuple[str, int] | None:
    """Return the unit and number of the coming period that a header such as "In transit W+2" names."""
    match = _PERIOD_AHEAD.search(column.name)
    return (_UNIT_BY_INITIAL[match[1][0].lower()], int(match[2])) if match else None


def _is_own_name(column: Column, name: str) -> bool:
    if name in BASIC or column.name == name:
        return True
    # "Description" is settled with the keys, because it may be the only label.
    return name not in (*_ONLY_AS_SPELLED, "description") and has_fitting_cells(column, name)


def _find_limits(found: FieldColumns) -> None:
    """Set aside minimum stock levels. Beside a maximum, a bare "Min quantity" is one too."""
    concepts = {c: stock_meaning(c.name).concepts - {"quantity", "level", "product"} for c in found.free()}
    has_maximum = "maximum_stock" in found.fields or any(
        said in ({"maximum"}, {"maximum", "stock"}) for said in concepts.values()
    )
    has_suppliers = any(said == {"supplier"} for said in concepts.values()) or "supplier" in found.fields
    has_stock = "on_hand" in found.fields or bool(found.table.ranked("on_hand"))
    bounds_a_price = has_maximum and ((has_suppliers and not has_stock) or _has_repeated_items(found))
    if bounds_a_price and {"minimum"} in concepts.values():  # "Min qty" and "Max qty" of a price list
        found.ignored.add("maximum_stock")
    for column, said in concepts.items():
        is_level = said == {"minimum", "stock"} or (
            said == {"minimum"} and has_maximum and not bounds_a_price
        )
        if is_level and is_numeric(column):
            found.limits.append(column)


def _find_incoming(found: FieldColumns) -> None:
    """Collect the columns of goods on their way, such as "In transit W+1" and "In transit W+2"."""

    def is_incoming(column: Column) -> bool:
        says = stock_meaning(re.sub(r"\d+", " ", _PERIOD_AHEAD.sub(" ", column.name)))
        allowed = {"incoming", "quantity", "stock", "stage", "late", "expected", "purchase"}
        names_goods = says.has("incoming") or (says.has("arrival", "due") and bool(period_ahead(column)))
        return (
            says.is_plain
            and names_goods
            and says.concepts <= {*allowed, "arrival", "due"}
            and is_numeric(column)
        )

    columns = list(filter(is_incoming, found.free()))
    total = found.fields.get("on_order")
    has_total = any(stock_meaning(c.name).concepts >= {"incoming", "total"} for c in found.free())
    if has_total or (total and total.name == "on_order"):
        columns = list(filter(period_ahead, columns))
    elif total and columns:
        columns.insert(0, found.fields.pop("on_order"))
    if len(columns) == 1 and not period_ahead(columns[0]):
        found.fields["on_order"] = columns[0]
    else:
        found.incoming = columns


def _find_basic_fields(found: FieldColumns) -> None:
    table = found.table
    # The specific fields choose first, so that "Minimum order" is not taken for what is on order.
    for name in sorted(filter(found.lacks, BASIC), key=("price", "on_order").__contains__):
        free = found.free()
        fitting = [c for c in table.ranked(name) if c in free and c.meaning.is_plain and is_numeric(c)]
        if name == "pack_size":
            fitting = [c for c in fitting if not c.meaning.has("incoming", "ordered")]
        if name == "on_hand":  # Beside another column of stock, a "Stock level" may be a target.
            fitting = [c for c in fitting if not stock_meaning(c.name).has("level")] or fitting
        if name == "on_order" and found.incoming:
            fitting = [c for c in fitting if c.meaning.has("total")]
        if len(fitting) > 1 and fitting[0].meaning.rank(name) == fitting[1].meaning.rank(name):
            raise InputError(
                f"Both {fitting[0].name!r} and {fitting[1].name!r} in {table.name} could be the {name}. "
                f"Rename the right one to {name!r}, or name it with columns= (--item-column)."
            )
        if fitting:
            found.fields[name] = fitting[0]


def _find_by_context(found: FieldColumns) -> None:
    """Find "Physical stock", and give a bare "Quantity" the meaning that the other columns suggest."""
    fields = found.fields
    for column in filter(is_numeric, found.free()):
        says = stock_meaning(column.name)
        if says.is_plain and {"physical"} <= says.concepts <= {"physical", "stock", "quantity", "total"}:
            meanings = ["on_hand"]
        elif says.is_plain and says.concepts == {"quantity"}:
            meanings = ["on_hand"] * ("lot" in fields or "expires" in fields) + ["on_order"] * (
                "due_date" in fields
            )
            meanings += ["price_break"] * ("supplier" in fields and _has_repeated_items(found))
        else:
            continue
        if name := next(filter(found.lacks, meanings), None):
            fields[name] = column


def _has_repeated_items(found: FieldColumns) -> bool:
    """Whether an item has several rows that no supplier, lot or place of storage explains."""
    table = found.table
    places = [c for c in table.columns if any(field_rank(c, name) for name in (*STOCK_ROW, *ORDER_ROW))]
    keys = find_labels(table, None, found.taken).keys
    keys = [*keys, *(c for c in table.columns if field_rank(c, "supplier"))] if keys else []
    is_repeated = bool(keys) and group_codes(*(key.text.codes for key in keys)).max() + 1 < len(table)
    return is_repeated and not places and not table.ranked("store")


def _find_fields_in_packs(found: FieldColumns) -> None:
    """Find "Case cost" and "Minimum order (boxes)", which the size of a pack turns into units."""
    if found.lacks("pack_size") and found.lacks("conversion_factor"):
        return
    for name in _COUNTED_IN_PACKS:
        candidates = found.free() if found.lacks(name) else [found.fields[name]] * (name in found.fields)
        for column in candidates:
            says = stock_meaning(column.name)
            rest = Meaning(says.concepts - {"pack", "packs"}, says.unknown)
            if says.has("pack", "packs") and rest.is_plain and rest.fits(name) and is_numeric(column):
                found.fields[name] = column
                found.in_packs.add(name)
                break


def _refuse_misspellings(found: FieldColumns) -> None:
    for column in found.free():
        # A header in the style of the fields' own names may be a slip for any of them.
        names = FIELDS if re.fullmatch(r"[a-z]+(_[a-z]+)+", column.name) else BASIC
        for close in difflib.get_close_matches(column.name.lower(), list(filter(found.lacks, names)), 1, 0.8):
            likeness = difflib.SequenceMatcher(None, close, column.name).ratio()
            is_known = column.meaning.is_plain or stock_meaning(column.name).is_plain
            if (close in BASIC or likeness >= 0.88) and not is_known and is_numeric(column):
                raise InputError(
                    f"The column {column.name!r} of {found.table.name} is unknown. Did you mean {close!r}?"
                )


def nothing_known(table: Table) -> InputError:
    """Return the error for a table in which no field was found."""
    return InputError(
        f"None of the columns {listing(table.headers)} of {table.name} says anything about the items. "
        f"Name them from {', '.join(FIELDS)}."
    )
