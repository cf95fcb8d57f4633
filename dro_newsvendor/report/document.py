"""The report as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections import defaultdict
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from dro_newsvendor.report import plots
from dro_newsvendor.report.content import RATIOS, Content, ItemContent
from dro_newsvendor.report.wording import RULE_NAMES, number, quantity, verdict
from dro_newsvendor.sales.calendar import period_label

# The page draws its own plots from numbers, and shows less history as items grow: that keeps it small.
_HISTORY_VALUES = 260_000
_FEWEST_PERIODS, _MOST_PERIODS = 26, 120
_LOOK_EXAMPLES = 8


def render(content: Content, title: str, reading: str) -> str:
    """Return the page. Users' text is escaped in the markup, and the script only ever sets it as text."""
    loader = jinja2.PackageLoader("dro_newsvendor.report", "page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"number": number, "quantity": quantity, "period": period_label}
    script, style = (loader.get_source(environment, name)[0] for name in ("report.js", "report.css"))
    rows = _rows(content)
    return environment.get_template("report.html").render(
        title=title,
        reading=reading,
        content=content,
        verdict=None if content.backtest is None else verdict(content.backtest),
        rules=[] if content.backtest is None else content.backtest.to_dict("records"),
        rule_names=RULE_NAMES,
        rows=rows,
        reasons=_reasons(rows),
        examples=_LOOK_EXAMPLES,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=Markup(
            json.dumps(_data(content), separators=(",", ":"), ensure_ascii=False).replace("<", "\\u003c")
        ),
    )


def _rows(content: Content) -> list[dict[str, Any]]:
    """Return a row for each item, with its orders in the order of their dates."""
    savings = {}
    if (by_item := content.backtest_by_item) is not None:
        savings = by_item.drop_duplicates("item").set_index("item")["saving"].to_dict()
    lines = defaultdict(list)
    for line in content.plan.to_dict("records"):
        lines[line["item"]].append(line)
    return [
        lines[item][0]
        | {
            "orders": [line["order"] for line in lines[item]],
            "saving": savings.get(item, np.nan),
            "note": "; ".join(
                dict.fromkeys(part for line in lines[item] for part in _findings(line["note"]))
            ),
        }
        for item in content.items
    ]


def _findings(note: str) -> list[str]:
    return [part for part in note.split("; ") if part]


def _reasons(rows: list[dict[str, Any]]) -> dict[str, list[int]]:
    """Return the rows under each kind of note, largest expected demand first."""
    found = defaultdict(list)
    for position in sorted(range(len(rows)), key=lambda position: -rows[position]["mean"]):
        kinds = (
            re.split(r":| of \d", part.lstrip("0123456789 "))[0] for part in _findings(rows[position]["note"])
        )
        for kind in dict.fromkeys(kinds):
            found[kind].append(position)
    return dict(sorted(found.items(), key=lambda pair: -len(pair[1])))


def _data(content: Content) -> dict[str, Any]:
    shown = int(np.clip(_HISTORY_VALUES // len(content.items), _FEWEST_PERIODS, _MOST_PERIODS))
    shown = min(shown, len(content.periods))
    return {
        "periods": [period_label(period) for period in content.periods[-shown:]],
        "unit": content.period_name,
        "ratios": RATIOS,
        "sets": [
            {"name": name, "colour": plots.DEMAND_COLOUR, "dashes": plots.RULE_DASHES[name]}
            if name in plots.RULE_DASHES
            else {"name": name, "colour": plots.SET_COLOURS[position]}
            for position, name in enumerate(content.set_names)
        ],
        "colours": {"demand": plots.DEMAND_COLOUR, "plan": plots.PLAN_COLOUR, "next": plots.NEXT_COLOUR},
        "items": [_item_data(numbers, shown) for numbers in content.items.values()],
    }


def _item_data(numbers: ItemContent, shown: int) -> dict[str, Any]:
    sold_out = numbers.sold_out - (len(numbers.demand) - shown)
    return {
        "sales": _short(numbers.demand[-shown:]),
        "past": _short(numbers.past_orders[-shown:]),
        "out": "".join("1" if at in sold_out else "0" for at in range(shown)) if len(sold_out) else "",
        "next": _short(numbers.next_stock),
        "plain": int(numbers.plain),
        "sets": _short(numbers.set_orders.ravel()),
        "curve": _short(numbers.curve[1]),
        "at": _short([numbers.critical_ratio, numbers.order, numbers.cost, *numbers.curve[0, [0, -1]]], 7),
    }


def _short(values: Any, digits: int = 4) -> str:
    """Spell numbers in few characters, with a blank for NaN."""
    return ",".join(
        "" if pd.isna(value) else f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
        for value in np.asarray(values).tolist()
    )
