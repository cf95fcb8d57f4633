"""The forecast and the item terms of one history, which a plan, a comparison and a backtest share."""

from __future__ import annotations

from dro_newsvendor.errors import InputError
from dro_newsvendor.forecasting.fitting import FittedForecast
from dro_newsvendor.forecasting.sets import SetFitter
from dro_newsvendor.panel.panel import DemandPanel
from dro_newsvendor.panel.periods import count_of
from dro_newsvendor.planning.catalogue import Catalogue
from dro_newsvendor.planning.options import Options

_MOST_TEST_PERIODS = 100


class Planner:
    """Fits the forecast once. With `tested`, it can also replay the last `test_periods` of the history."""

    def __init__(
        self, panel: DemandPanel, options: Options, *, tested: bool = False, test_periods: int | None = None
    ) -> None:
        self.panel, self.options = panel, options
        self.catalogue = Catalogue.of(panel, options)
        self.spans = self.catalogue.spans(panel)
        first = len(panel.calendar.periods)
        if tested:
            first -= _periods_to_test(first, test_periods, max(map(sum, self.spans)))
        horizon = max(lead_time + options.periods * cover for lead_time, cover in self.spans)
        self.forecast = FittedForecast(panel, options, horizon, first)

    def fitter(self, model: str) -> SetFitter:
        """Return what fits the sets of a `model=`."""
        return SetFitter.named(model, on_history=self.options.on_history, confidence=self.options.confidence)


class HistoryTooShort(InputError):
    """The history leaves no periods to learn from before a backtest."""


def _periods_to_test(periods: int, test_periods: int | None, reach: int) -> int:
    default = max(min(periods // 3, _MOST_TEST_PERIODS), reach)
    tested = default if test_periods is None else count_of("test_periods", test_periods, reach)
    if tested >= periods:
        cure = f"Give at most {periods - 1}." if periods > reach else "Give a longer history."
        raise HistoryTooShort(
            f"A test of {tested} periods leaves none of the history's {periods} to learn from. {cure}"
        )
    return tested
