"""The `forecast` command."""

from __future__ import annotations

from typing import Any

import pandas as pd

import dro_newsvendor as dn
from dro_newsvendor.cli.inputs import open_sales
from dro_newsvendor.cli.options import FORECASTING, QUANTILES, START, SUMMED, Settings, chosen
from dro_newsvendor.cli.output import emit
from dro_newsvendor.cli.pictures import check_picture, save_picture
from dro_newsvendor.errors import InputError
from dro_newsvendor.panel.periods import count_of

_HORIZON = 14


def forecast(settings: Settings) -> None:
    if "plot" in settings:
        check_picture(settings)
    elif "item" in settings:
        raise InputError("--item chooses what --plot draws. Add --plot forecast.png, or leave it out.")
    cover = count_of("cover", settings.get("cover", 1), 1)
    horizon = settings.get("horizon", max(_HORIZON // cover, 1) * cover)

    def table(sales: Any, **keywords: Any) -> pd.DataFrame:
        found = dn.forecast_demand(sales, horizon=horizon, **keywords)
        if "plot" in settings:
            save_picture(found.plot(settings.get("item")), settings)
        return found.to_frame(explain=True, **chosen(settings, QUANTILES, SUMMED))

    with open_sales(settings, needs_costs=False) as run:
        emit(run(table, **chosen(settings, START, *FORECASTING)), settings)
