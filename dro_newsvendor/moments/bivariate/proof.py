"""The global check of a dual vector: what it is asked, and what it reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Protocol

from dro_newsvendor.moments.bivariate.smooth import Point


@dataclass(frozen=True, kw_only=True)
class Finding:
    points: list[Point]  # where the local search should look
    failures: list[Point] = field(default_factory=list)  # those of them at which the claim is false
    doubt: str = ""  # why the check is incomplete
    remark: str = ""


class Proof(Protocol):
    def check(self, weights: Sequence[Decimal], depth: Decimal, unit: Decimal) -> Finding:
        """Test that H + depth * load is nowhere negative. A depth of `unit` would double the value."""
