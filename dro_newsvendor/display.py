"""How results show in a notebook."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

_ROWS = 20
_ATOMS = 6


class Tabular:
    """A dataclass of results, shown with a row per item. Its first field has one number for each."""

    def _stated(self: Any) -> dict[str, Any]:
        """Return the public fields, without those that are None because they do not apply."""
        named = {field.name: getattr(self, field.name) for field in fields(self) if field.name[0] != "_"}
        return {name: value for name, value in named.items() if value is not None}

    def __repr__(self) -> str:
        stated = ", ".join(f"{name}={value!r}" for name, value in self._stated().items())
        return f"{type(self).__name__}({stated})"

    def _repr_html_(self) -> str:
        named = self._stated()
        first = next(iter(named.values()))
        labelled = first.stack(future_stack=True) if isinstance(first, pd.DataFrame) else first
        count = np.size(first)
        shown = np.arange(min(count, _ROWS))
        cells = {}
        for name, values in named.items():
            rows = np.asarray(values).reshape(count if np.ndim(values) else 1, -1 if count else 1)
            cells[name] = [_spell(rows[row % len(rows)]) for row in shown]
        index = labelled.index[shown] if isinstance(labelled, pd.Series) else shown
        rest = f"<p>and {count - _ROWS:,} more</p>" if count > _ROWS else ""
        with pd.option_context("display.max_colwidth", None):
            table = pd.DataFrame(cells, index).to_html(index=np.ndim(first) > 0, border=0)
        return f"<b>{type(self).__name__}</b>{table}{rest}"


def _spell(values: np.ndarray) -> str:
    spelled = [f"{value:.6g}" if values.dtype.kind == "f" else str(value) for value in values[:_ATOMS]]
    return ", ".join(spelled + ["..."] * (len(values) > _ATOMS))
