"""The report as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from dro_newsvendor.charts.labels import day
from dro_newsvendor.output.purchases import LAYOUTS, is_due_now
from dro_newsvendor.report import explanation, tables
from dro_newsvendor.report.packing import packed
from dro_newsvendor.report.records import Content
from dro_newsvendor.report.verdict import verdict
from dro_newsvendor.report.wording import (
    RULES,
    dates,
    rounded,
    rule_method,
    with_weekdays,
    without_direction_marks,
)
from dro_newsvendor.routine.triage import triage
from dro_newsvendor.sales.options import counted

_SCRIPTS = ("common", "chart", "lines", "stock", "changing", "exports", "list", "sending", "cards", "start")
_EXCEPTIONS_NAMED = 5
_PAGE_BYTES = 9_500_000  # Many mail servers refuse an attachment of more than 10 MB.
_DATA_GOES_HERE = "<!-- data -->"


@cache
def _sources() -> tuple[jinja2.Template, str, str]:
    """Return the page's template, its style and its script."""
    loader = jinja2.PackageLoader("dro_newsvendor.report", "page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "counted": counted,
        "day": day,
        "rounded": rounded,
        "with_weekdays": with_weekdays,
    }
    scripts = (loader.get_source(environment, f"{name}.js")[0] for name in _SCRIPTS)
    style = loader.get_source(environment, "report.css")[0]
    return environment.get_template("report.html"), style, "\n".join(['"use strict";', *scripts])


def render(content: Content, title: str, reading: str) -> str:
    """Return the page. Users' text is escaped in the markup, and the script only ever sets it as text."""
    template, style, script = _sources()
    to_look_at, widespread = triage(content.plan)
    named, plan = to_look_at.drop_duplicates("item"), content.plan
    positions = {item: position for position, item in enumerate(content.items)}
    page = template.render(
        title=title,
        content=content,
        summary=explanation.summary(content),
        basis=explanation.basis(content),
        sources=explanation.sources(content, reading),
        **_about_the_backtest(content),
        exceptions=named.head(_EXCEPTIONS_NAMED).to_dict("records"),
        flagged=len(named),
        kinds=_items_by_exception(plan),
        widespread=widespread,
        stake_unit=" units" * (plan.attrs.get("at_stake_in") == "units"),
        positions=positions,
        several=not is_due_now(plan).all(),
        plain_list=tables.plain_list(content),
        places=tables.places(content),
        lateness=tables.lateness(content),
        layouts=LAYOUTS,
        assumptions=explanation.assumptions(content),
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    before, _, after = without_direction_marks(page).rpartition(_DATA_GOES_HERE)
    look = {
        "flagged": [positions[item] for item in named["item"]],
        "saidOnce": [one.cause for one in widespread if one.cause],
    }
    return before + packed(content, look, _PAGE_BYTES - len(page.encode(errors="replace"))) + after


def _items_by_exception(plan: pd.DataFrame) -> pd.Series:
    """Count the items with each exception, also those on which another one weighs more."""
    flagged = plan[plan["exception"] != ""]
    notes = "; " + flagged["note"]
    counts = {
        kind: flagged["item"][(flagged["exception"] == kind) | notes.str.contains(f"; {kind}", regex=False)]
        for kind in sorted(set(flagged["exception"]))
    }
    return pd.Series({kind: items.nunique() for kind, items in counts.items()}).sort_values(ascending=False)


def _about_the_backtest(content: Content) -> dict[str, Any]:
    if (backtest := content.backtest) is None:
        return {"verdict": None}
    return {
        "verdict": verdict(backtest.by_model),
        "length": counted(len(backtest.periods), content.period_name),
        "tested": dates(backtest.periods[0], backtest.periods[-1], content.calendar.unit),
        "results": tables.backtest_table(backtest),
        "rules": [
            (RULES[name][0], rule_method(name, backtest.by_model))
            for name in backtest.by_model["model"]
            if name in RULES
        ],
    }
