"""Join the call's values and the user's tables to the items of a panel."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dro_newsvendor.business.offer_book import OfferBook
from dro_newsvendor.business.options import Options
from dro_newsvendor.business.schedule import NEARLY_WHOLE, UNIT_DAYS, Duration, Timing
from dro_newsvendor.business.stated import CALENDAR, DURATIONS, FIELDS, UNITS, stated_in_table
from dro_newsvendor.business.user_tables import UserTables
from dro_newsvendor.errors import InputError
from dro_newsvendor.inventory.offers import Quotes
from dro_newsvendor.inventory.terms import COSTS, TARGETS, Business, Terms, resolve_terms
from dro_newsvendor.network.inherited import inherit
from dro_newsvendor.network.links import Links, Network
from dro_newsvendor.panel.panel import Chunk, DemandPanel
from dro_newsvendor.panel.period_length import period_days
from dro_newsvendor.sales.calendar import Calendar
from dro_newsvendor.supply.record import ItemSupply, SupplierRecord
from dro_newsvendor.tables.rows import DUE_PREFIX

_STOCK = ("on_hand", "on_order", "reserved", "backlog", "open_orders", "lots", "sent", "supplied_by")
_KEEPING = ("shelf_life", "holding_cost", "holding_rate")
_DAYS = np.array([np.nan, *UNIT_DAYS.values()])
_DEFAULTS = {"lead_time": 0, "cover": 1, "shelf_life": np.inf, "quick_lead_time": np.inf}
MADE = "made: it is not bought, but its components are"
_EXPIRES_ON_THE_WAY = "no order: it would expire on the way, so count the transfer in its shelf_life"
_TOO_SHORT = "no order: its {} is shorter than a period of the history, so give the sales in shorter periods"


class Assortment(NamedTuple):
    """A chunk's items, with their terms and offers, and the rows of those that share a timing."""

    terms: Terms
    quotes: Quotes
    timings: dict[Timing, np.ndarray]
    quick: Quotes  # the offers that can bridge a wait
    links: Links | None
    supply: ItemSupply | None
    lead_time: np.ndarray  # in periods
    is_random: np.ndarray  # whether that varies
    guessed_lead_time: np.ndarray  # whether the item has none, though others do
    is_borrowed: np.ndarray  # whether its history is not its own, so that it cannot be tested
    lacks_history: np.ndarray  # whether there is nothing at all to plan it from


@dataclass(frozen=True, eq=False, kw_only=True)
class Catalogue:
    """The call's values, each a number or a Series by item, and the item table's, which come first."""

    listed: dict[str, np.ndarray]  # by row of the item table, with a blank after the last
    filled: frozenset[str]  # the columns of that table that have any value, and the other tables
    faults: np.ndarray  # as `listed`, why the row cannot be planned
    tables: UserTables
    offers: OfferBook
    network: Network | None
    calendar: Calendar
    start: Any
    given: dict[str, Any] = field(default_factory=dict)
    once: bool = False

    @classmethod
    def of(cls, tables: UserTables, options: Options, history: DemandPanel) -> Catalogue:
        """Return what the tables say, without the call's values."""
        items, dated = tables.items, isinstance(history.calendar.periods, pd.DatetimeIndex)
        faults = items["fault"].to_numpy(object, na_value="") if "fault" in items else [""] * len(items)
        others = options.named.keys() & {"open_orders", "lots", "sent", "receipts"}
        return cls(
            listed={name: np.r_[own, np.nan] for name, own in stated_in_table(items, dated=dated).items()},
            filled=frozenset(
                {*items.columns[items.notna().any()], *others, *["recipes"] * (tables.recipes is not None)}
            ),
            faults=np.array([*(fault and f"no order: {fault}" for fault in faults), ""], object),
            tables=tables,
            offers=OfferBook(items, tables.offers),
            network=Network.of(items, tables.recipes, history.keys),
            calendar=history.calendar,
            start=options.start,
        )

    def under(self, given: dict[str, Any], options: Options) -> Catalogue:
        """Return the catalogue with a call's values."""
        is_dated = isinstance(self.calendar.periods, pd.DatetimeIndex)
        if not is_dated and any(np.any(given.get(f"{name}_unit", 0)) for name in DURATIONS):
            raise InputError(
                "A time is given with a unit, but the history has numbered periods of unknown length. "
                "Give lead_time, cover and shelf_life as numbers of periods, or date the history."
            )
        if options.promise_by is not None and "overall_fill_rate" not in {*given, *self.filled}:
            raise InputError(
                "promise_by names the groups of an overall fill rate, and none is given. "
                "Add overall_fill_rate."
            )
        return replace(self, given=given, once=options.once)

    @cached_property
    def names(self) -> set[str]:
        """The fields that the call or the item table states for any item, and the other tables."""
        return {*self.given, *self.filled}

    @cached_property
    def states_stock(self) -> bool:
        return any(name in _STOCK or name.startswith(DUE_PREFIX) for name in self.filled)

    @property
    def in_table(self) -> bool:
        """Whether the item table has any cost or target."""
        return not self.listed.keys().isdisjoint((*COSTS, *TARGETS))

    @property
    def periods_a_year(self) -> float:
        """The open periods in a year. Periods without dates are taken to be weeks."""
        days = np.nan_to_num(period_days(self.calendar), nan=UNIT_DAYS["week"])
        return UNIT_DAYS["year"] / days * (1 - len(self.calendar.closed_weekdays) / 7)

    def overruled(self, name: str, value: float) -> Catalogue:
        """Return the catalogue in which one critical ratio or target sets the order of every item.

        Under an overall fill rate, the items' own targets stay as floors.
        """
        gone = (name,) if name == "overall_fill_rate" else TARGETS
        given = {term: kept for term, kept in self.given.items() if term not in gone} | {name: value}
        listed = {term: kept for term, kept in self.listed.items() if term not in gone}
        if name == "critical_ratio":
            listed[name] = np.full(len(self.faults), value)
        return replace(self, given=given, listed=listed)

    @cached_property
    def record(self) -> SupplierRecord | None:
        """What is known of how the suppliers deliver, if there are receipts or a lead time is a range."""
        if self.tables.receipts is None and "lead_time_max" not in self.names:
            return None

        def stated(labels: pd.Index) -> tuple[np.ndarray, np.ndarray]:
            values, _, rows = self._values(labels)
            low, high = (
                values[name] * self._length(values, "lead_time") for name in ("lead_time", "lead_time_max")
            )
            return np.where(high > low, (low + high) / 2, low), self.offers.columns["supplier"][rows]

        def stated_by(suppliers: pd.Index) -> np.ndarray:
            lead_times, names = stated(self.tables.items.index.append(pd.Index([""], object)))
            return (
                pd.Series(lead_times)
                .groupby(names)
                .median()
                .reindex(suppliers)
                .fillna(lead_times[-1])
                .to_numpy()
            )

        orders = self.tables.records.open_orders
        return SupplierRecord.of(self.tables.receipts, orders, stated, stated_by, self.calendar, self.start)

    def assortment(self, chunk: Chunk) -> Assortment:
        """Return the terms of a chunk's items."""
        labels, new_items = self.tables.labels(chunk.keys), self.tables.new_items
        values, listed, rows = self._values(labels)
        quotes, faults, none = self.offers.quotes(rows), self.faults[rows], np.zeros(len(rows), bool)
        is_borrowed, lacks_history = (
            (none, none)
            if new_items is None
            else (new_items.is_borrowed(labels), new_items.lacks_history(labels))
        )
        links = None if self.network is None else self.network.among(labels)
        values |= {"tier": 0.0 * none, "is_supplied": 0.0 * none}
        if links is not None:
            inherit(values, links, np.nan_to_num(chunk.demand).mean(axis=1))
            values |= {"tier": links.tier * 1.0, "is_supplied": (links.warehouse >= 0) * 1.0}
            is_borrowed, lacks_history = (
                is_borrowed & ~links.is_dependent,
                lacks_history & ~links.is_dependent,
            )
            faults = np.where(links.is_made, MADE, faults)
        # A price break does not rule out smaller orders.
        values["minimum_order"] = np.where(quotes.maximum_order > 0, quotes.minimum_order, np.inf).min(axis=0)
        supply = self._learn_lead_times(values, labels, rows)
        is_guessed = self._fill_lead_times(values, quotes.supplier[0]) & (faults == "")
        terms = self._terms(values, listed, faults, links)
        # Nothing is ordered for the other items, so nothing about them is in doubt.
        is_active = (terms.maximum_stock > 0) & ~lacks_history
        may_not_keep = terms.may_not_keep & is_active & (values["is_supplied"] == 0)
        terms = replace(terms, may_not_keep=may_not_keep, forced=np.where(faults == MADE, 0, terms.forced))
        is_awaited = (terms.carries_over | terms.is_level | self.states_stock) & (not self.once)
        values["delay"] = 0.0 * none if supply is None else supply.delay * is_awaited
        values["quick_lead_time"], values["quick_lead_time_unit"] = np.where(
            terms.carries_over & (values["tier"] + values["is_supplied"] == 0),
            self.offers.quick_lead_time[:, rows],
            np.nan,
        )
        values["quick_lead_time_unit"] *= isinstance(self.calendar.periods, pd.DatetimeIndex)
        return Assortment(
            terms=terms,
            quotes=quotes,
            timings=_timings(values, terms),
            quick=self.offers.quotes(rows, quick=True),
            links=links,
            supply=supply,
            lead_time=np.nan_to_num(values["lead_time"] * self._length(values, "lead_time")),
            is_random=values["delay"] > 0,
            guessed_lead_time=is_guessed & is_active,
            is_borrowed=is_borrowed,
            lacks_history=lacks_history,
        )

    def _values(self, labels: pd.Index) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
        """Return the items' values by field, those of the item table alone, and their rows in it."""
        rows = self.tables.items.index.get_indexer(labels)
        listed = dict.fromkeys(FIELDS, np.full(len(rows), np.nan))
        values = listed | {
            name: value.reindex(labels).to_numpy()
            if isinstance(value, pd.Series)
            else np.full(len(rows), value)
            for name, value in self.given.items()
        }
        listed |= {name: column[rows] for name, column in self.listed.items()}
        # An item's own value replaces the call's, even if the two are of different kinds.
        for kinds in (TARGETS[:2], ("holding_cost", "holding_rate"), ("lead_time", "lead_time_max")):
            has_own = ~np.isnan([listed[name] for name in kinds]).all(axis=0)
            values |= {name: np.where(has_own, np.nan, values[name]) for name in kinds}
        values |= {name: np.where(np.isnan(listed[name]), values[name], listed[name]) for name in self.listed}
        return values, listed, rows

    def _length(self, values: dict[str, np.ndarray], name: str) -> np.ndarray:
        """Return the open periods in the unit of a field."""
        days = _DAYS[np.nan_to_num(values[f"{name}_unit"]).astype(int)]
        return np.nan_to_num(days * self.periods_a_year / UNIT_DAYS["year"], nan=1)

    def _learn_lead_times(
        self, values: dict[str, np.ndarray], labels: pd.Index, rows: np.ndarray
    ) -> ItemSupply | None:
        """Put the median lead time in the place of the stated one, unless the record just confirms that."""
        if self.record is None:
            return None
        low, high = (
            values[name] * self._length(values, "lead_time") for name in ("lead_time", "lead_time_max")
        )
        is_bought = (values["is_supplied"] == 0) | (self.record.deliveries.labels.get_indexer(labels) >= 0)
        supply = self.record.of_items(labels, self.offers.columns["supplier"][rows], low, high, is_bought)
        is_new = supply.differs_from(low)
        values["lead_time"] = np.where(
            is_new, supply.usual, np.fmax(values["lead_time"], values["lead_time_max"])
        )
        values["lead_time_unit"] = np.where(is_new, 0, values["lead_time_unit"])
        return supply

    def _terms(
        self,
        values: dict[str, np.ndarray],
        listed: dict[str, np.ndarray],
        faults: np.ndarray,
        links: Links | None,
    ) -> Terms:
        """Return the terms, with every time and every holding cost turned into periods."""
        days = np.nan_to_num(period_days(self.calendar), nan=UNIT_DAYS["week"])
        open_share = self.periods_a_year * days / UNIT_DAYS["year"]
        lengths = {name: self._length(values, name) for name in (*DURATIONS, "holding_cost")}
        periods = {name: values[name] * lengths[name] for name in DURATIONS}
        # These are the same times on the calendar, where closed days count too.
        spans = {
            name: periods[name] / np.where(values[f"{name}_unit"] > 0, open_share, 1) for name in DURATIONS
        }
        periods["cover"] = np.where(periods["cover"] < 0, -1, np.fmax(periods["cover"].round(6), 1))
        periods["shelf_life"] = periods["shelf_life"].round(6)
        for name in ("shelf_life", "cover"):
            is_short = (spans[name] > 0) & (spans[name] < 1 - NEARLY_WHOLE)
            faults = np.where(is_short, _TOO_SHORT.format(name), faults)
        if links is not None:
            life = np.where(links.warehouse >= 0, periods["shelf_life"][links.warehouse], np.nan)
            faults = np.where(
                (life > 0) & (life <= periods["lead_time"]) & (faults == ""), _EXPIRES_ON_THE_WAY, faults
            )
        is_dated = isinstance(self.calendar.periods, pd.DatetimeIndex)
        is_slow = np.fmax(spans["lead_time"], 1) * days > UNIT_DAYS["week"] - 1e-9
        periods["is_slow"] = is_slow * 1.0 if is_dated else values["in_weeks"]
        periods["holding_cost"] = values["holding_cost"] / lengths["holding_cost"]
        business = Business(
            states_stock=self.states_stock,
            states_keeping=not self.names.isdisjoint(_KEEPING),
            once=self.once,
            periods_a_year=self.periods_a_year,
        )
        return resolve_terms(values | periods, listed, business, faults)

    def _fill_lead_times(self, values: dict[str, np.ndarray], suppliers: np.ndarray) -> np.ndarray:
        """Fill a blank with its supplier's lead time, or else the usual one. Return where that was used."""
        is_blank = np.isnan(values["lead_time"])
        if not is_blank.any() or "lead_time" not in self.names or self._lead_times.empty:
            return np.zeros(len(is_blank), bool)
        known = self._lead_times.reindex(suppliers)
        is_guessed = is_blank & known["lead_time"].isna().to_numpy()
        for name, column in known.fillna(self._lead_times.loc[-1]).items():
            values[str(name)] = np.where(is_blank, column, values[str(name)])
        return is_guessed

    @cached_property
    def _lead_times(self) -> pd.DataFrame:
        """The median lead time with its unit, by the supplier's number, and under -1 that of all items."""
        names = ["lead_time", "lead_time_unit"]
        if "lead_time" in self.listed:
            rows = np.arange(len(self.faults) - 1)
            suppliers = np.where(
                self.offers.columns["supplier"][rows] == "", -1, self.offers.quotes(rows).supplier[0]
            )
            table = pd.DataFrame({name: self.listed[name][:-1] for name in names}, suppliers)
        else:
            table = pd.DataFrame({name: self.given.get(name, pd.Series()) for name in names}).rename(
                lambda _: -1
            )
        table = table[table["lead_time"] >= 0]
        days = table["lead_time"] * np.nan_to_num(_DAYS[table["lead_time_unit"].astype(int)], nan=1)
        table = table.iloc[np.argsort(days.to_numpy(), kind="stable")]
        table = pd.concat([table[table.index >= 0], table.rename(lambda _: -1)])
        groups = table.groupby(level=0)
        return table[(groups.cumcount() == groups["lead_time"].transform("size") // 2).to_numpy()]


def _timings(values: dict[str, np.ndarray], terms: Terms) -> dict[Timing, np.ndarray]:
    """Return the rows of the items that share each timing. A time that is out of range is left out."""
    times = []
    for name, default in _DEFAULTS.items():
        is_valid = (values[name] >= 0) & (values[name] < np.inf)
        times += [np.where(is_valid, values[name], default), is_valid * np.nan_to_num(values[f"{name}_unit"])]
    days = [
        np.nan_to_num(values[name], nan=blank) for name, blank in zip(CALENDAR, (0, 0, 0, -1), strict=True)
    ]
    looks_ahead = (terms.has_costs & (terms.leftover_cost == 0)) | (terms.fixed_cost > 0)
    flags = (
        values["is_supplied"],
        terms.carries_over,
        terms.is_level,
        terms.backorders,
        terms.has_target,
        looks_ahead,
    )
    table = np.array([*times, *days, values["delay"], values["tier"], *flags], float).T
    distinct, numbers = table[:1], np.zeros(len(table), int)
    if (table != table[0]).any():
        distinct, numbers = np.unique(table, axis=0, return_inverse=True)

    def timing(row: list[float]) -> Timing:
        durations = [Duration(row[at], UNITS[int(row[at + 1])]) for at in (0, 2, 4, 6)]
        return Timing._make([*durations, *map(int, row[8:14]), *map(bool, row[14:])])

    return {timing(row): np.flatnonzero(numbers == number) for number, row in enumerate(distinct.tolist())}
