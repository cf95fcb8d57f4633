"""The `check` command: a set from flags or from a file, put to general solvers."""

from __future__ import annotations

import pandas as pd
from tqdm import tqdm

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.registry import FAMILIES, Model
from dro_newsvendor.cli.inputs import read
from dro_newsvendor.cli.options import COSTS, FORECASTING, MOMENTS, START, SUMMED, Settings, chosen
from dro_newsvendor.cli.output import check_destination, emit, say
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.sales import SalesReading
from dro_newsvendor.sales.options import counted, nearest

DISAGREEMENT = 1
_BY_HAND = {
    "scarf": (dn.MeanVariance, {"mean", "std"}),
    "power": (dn.PowerMoment, {"mean", "moment", "excess", "t"}),
    "exponential": (dn.ExponentialMoment, {"mean", "moment", "log_moment", "rate"}),
}


def check(settings: Settings) -> int:
    check_destination(settings)
    costs, moments = chosen(settings, *COSTS), chosen(settings, *MOMENTS)
    if "q" not in settings and not costs:
        raise InputError(
            "There is nothing to check. Give --q for a shortfall, or --critical-ratio for an order."
        )
    model = None if settings.get("model", "auto") == "auto" else Model.parse(settings["model"])
    if moments.keys() <= {"t", "rate"} and settings.get("sales"):
        sets = _fitted(settings, model, moments)
    elif settings.get("sales"):
        raise InputError("Both a sales file and moments are given. Leave out one of them.")
    else:
        sets = _given(model, moments)
    tables = [
        dn.cross_check(demand, settings.get("q"), methods=settings.get("methods"), **costs)
        for demand in tqdm(sets.values(), unit="set", leave=False, disable=None, delay=1)
    ]
    table = pd.concat(tables, keys=list(sets), names=["item", "model"]).reset_index()
    emit(table if settings.get("sales") else table.drop(columns="item"), settings)
    counts = table["status"].value_counts()
    say(
        f"{counted(len(table), 'check')}, by status: "
        + ", ".join(f"{status} {n}" for status, n in counts.items())
        + "."
    )
    return DISAGREEMENT if "disagrees" in counts else 0


def _given(model: Model | None, moments: Settings) -> dict[tuple[str, str], dn.AmbiguitySet]:
    if model is not None and model.parameter is not None:
        moments = {str(FAMILIES[model.family].parameter): model.parameter} | moments
    for family, (make, names) in _BY_HAND.items():
        complete = "mean" in moments and len(moments) > 1 and moments.keys() <= names
        if complete and (model is None or model.family == family):
            return {("", family): make(**moments)}
    raise InputError(
        "No set is given. Name a sales file, or give --mean with one of: --std for scarf; --moment and --t "
        "for power; --moment and --rate for exponential."
    )


def _fitted(
    settings: Settings, model: Model | None, parameters: Settings
) -> dict[tuple[str, str], dn.AmbiguitySet]:
    """Fit each item's raw history, or with --planned its forecast."""
    reading = read(settings)
    say(reading.headline)
    samples = dict(iter(reading.history.groupby("item", sort=False)["demand"]))
    models = [model] if model else [Model(family) for family in _BY_HAND]
    models = [
        Model(one.family, parameters.get(str(FAMILIES[one.family].parameter), one.parameter))
        for one in models
    ]
    items = settings.get("item", list(samples))
    for item in set(items) - samples.keys():
        raise InputError(f"There is no item {item!r} in the sales. {nearest(item, list(samples))}")
    if settings.get("planned"):
        return _planned(settings, reading, items, list(map(str, models)) if model or parameters else ["auto"])
    for name in chosen(settings, START, SUMMED, *FORECASTING):
        say(f"--{name} is not used, since the sets are fitted to the raw history. To use it, add --planned.")
    return {(item, str(one)): one.fit(samples[item]) for item in items for one in models}


def _planned(
    settings: Settings, reading: SalesReading, items: list[str], models: list[str]
) -> dict[tuple[str, str], dn.AmbiguitySet]:
    cover = count_of("cover", settings.get("cover", 1), 1)
    forecast = dn.forecast_demand(reading, horizon=cover, **chosen(settings, START, *FORECASTING))
    sets = {model: forecast.sets(model, cover=cover, **chosen(settings, *COSTS)) for model in models}
    return {(item, model): sets[model][item] for item in items for model in models}
