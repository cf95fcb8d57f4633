"""Make a `Forecaster` of a scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from dro_newsvendor.errors import InputError

_LONGEST_UNFITTED = 182  # periods
_ROWS_PER_LAG = 3  # With fewer periods to learn from, the built-in forecast is used.
_LARGEST = 2.0  # times the highest sale; a recursion on its own forecasts may otherwise run away


@dataclass(frozen=True)
class Autoregression:
    """Regresses each item's demand on that of the `lags` periods before, and feeds its forecasts back in."""

    regressor: Any
    lags: int

    def predict(self, history: pd.DataFrame, origins: Sequence[int], horizon: int) -> np.ndarray:
        asked = np.asarray(origins)
        found = np.full((len(asked), horizon, history.shape[1]), np.nan)
        # The fits come at fixed dates, so that a backtest has those that a plan on each day would.
        ends = [0, (_ROWS_PER_LAG + 1) * self.lags]
        while ends[-1] < len(history):
            ends.append(ends[-1] + min(ends[-1] // 2, _LONGEST_UNFITTED))
        fitted_at = np.array(ends)[np.searchsorted(ends, asked, side="right") - 1]
        for item, sales in enumerate(history.ffill().to_numpy().T):
            runs = sliding_window_view(np.r_[np.full(self.lags, np.nan), sales, np.nan], self.lags + 1)
            for end in np.unique(fitted_at):
                known = runs[:end][~np.isnan(runs[:end, 0])]
                if len(known) < _ROWS_PER_LAG * self.lags:
                    continue
                at = fitted_at == end
                try:
                    found[at, :, item] = self._forecasts(known, runs[asked[at], :-1], horizon)
                except ValueError as error:
                    if at[-1]:  # An earlier fit may merely have too few periods for this model.
                        raise InputError(
                            f"forecast is a {type(self.regressor).__name__}, which cannot learn the sales of "
                            f"{history.columns[item]!r} from the {self.lags} periods before each: {error} "
                            "Give another regressor, or a Forecaster of your own."
                        ) from error
        return found

    def _forecasts(self, known: np.ndarray, recent: np.ndarray, horizon: int) -> np.ndarray:
        """Fit a copy to the `known` runs of sales, and return [origin, step] what follows the `recent`."""
        from sklearn.base import clone

        model = clone(self.regressor).fit(known[:, :-1], known[:, -1])
        most = _LARGEST * np.maximum(known.max(), recent.max(axis=1))
        for _ in range(horizon):
            recent = np.c_[recent, np.clip(np.ravel(model.predict(recent[:, -self.lags :])), 0, most)]
        return recent[:, self.lags :]
