"""The report as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import hashlib
from collections import Counter, defaultdict
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from dro_newsvendor.report import cards, explanation, tables
from dro_newsvendor.report.packing import packed
from dro_newsvendor.report.records import Content
from dro_newsvendor.report.verdict import verdict, what_was_tested
from dro_newsvendor.report.wording import RULES, dates, rounded, without_direction_marks
from dro_newsvendor.sales.calendar import period_label
from dro_newsvendor.sales.options import counted

_SCRIPTS = ("chart.js", "list.js", "cards.js")
_EXCEPTIONS_NAMED = 5
_PAGE_BYTES = 9_500_000  # Many mail servers refuse an attachment of more than 10 MB.
_DATA_GOES_HERE = "<!-- data -->"


def render(content: Content, title: str, reading: str) -> str:
    """Return the page. Users' text is escaped in the markup, and the script only ever sets it as text."""
    loader = jinja2.PackageLoader("dro_newsvendor.report", "page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"counted": counted, "rounded": rounded}
    script = "\n".join(['"use strict";', *(loader.get_source(environment, name)[0] for name in _SCRIPTS)])
    exceptions, notes = content.exceptions, tables.notes(content)
    stakes = exceptions.groupby("item", sort=False, observed=True)["at_stake"].sum()
    named = stakes.sort_values(ascending=False, kind="stable").head(_EXCEPTIONS_NAMED)
    page = environment.get_template("report.html").render(
        title=title,
        content=content,
        summary=explanation.summary(content),
        basis=explanation.basis(content, reading),
        **_about_the_backtest(content),
        exceptions=[content.items[item].line | {"at_stake": stake} for item, stake in named.items()],
        notes=notes,
        flagged=len(stakes),
        stake_unit=" units" * (content.plan.attrs.get("at_stake_in") == "units"),
        positions={item: position for position, item in enumerate(content.items)},
        orders=tables.order_list(content),
        **_filters(content),
        assumptions=explanation.assumptions(content),
        file_name=f"orders-{period_label(content.coming[0])}.csv",
        style=Markup(loader.get_source(environment, "report.css")[0]),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    before, _, after = without_direction_marks(page).rpartition(_DATA_GOES_HERE)
    room = _PAGE_BYTES - len(page.encode(errors="replace"))
    return (
        before
        + packed(content, [cards.words(content, item, notes[item]) for item in content.items], room)
        + after
    )


def _about_the_backtest(content: Content) -> dict[str, Any]:
    if (backtest := content.backtest) is None:
        return {"verdict": None}
    return {
        "verdict": verdict(backtest.by_model, backtest.not_simulated),
        "plan": what_was_tested(backtest.not_simulated),
        "tested": dates(backtest.periods[0], backtest.periods[-1], content.calendar.unit),
        "results": tables.backtest_table(backtest),
        "rules": [RULES[name] for name in backtest.by_model["model"] if name in RULES],
    }


def _filters(content: Content) -> dict[str, Any]:
    """Return the choices of the list's filters with their keys, the keys of each row, and their counts.

    A filter's count and the rows that it shows both come from these keys, so they cannot disagree.
    """
    plan, exceptions = content.plan, content.exceptions
    keys: dict[Any, dict[str, None]] = defaultdict(dict)
    suppliers = plan["supplier"].dropna() if "supplier" in plan else pd.Series()
    kinds = {kind: f"k{position}" for position, kind in enumerate(exceptions["exception"].unique())}
    names = {name: f"s{position}" for position, name in enumerate(sorted(set(suppliers) - {""}))}
    members = [
        *((item, "order") for item in plan.loc[plan["order"] > 0, "item"]),
        *((item, "look") for item in exceptions["item"]),
        *zip(exceptions["item"], exceptions["exception"].map(kinds), strict=True),
        *((plan.at[row, "item"], names[name]) for row, name in suppliers.items() if name),
    ]
    for item, key in members:
        keys[item][key] = None
    return {
        "kinds": kinds,
        "suppliers": names,
        "groups": [" ".join(keys[item]) for item in content.items],
        "counts": Counter(key for own in keys.values() for key in own),
    }
