"""Closed forms for moment problems with parameters, derived by machine."""

from dro_newsvendor.moments.derivation.derive import derive_bound
from dro_newsvendor.moments.derivation.result import DerivedBound

__all__ = ["DerivedBound", "derive_bound"]
