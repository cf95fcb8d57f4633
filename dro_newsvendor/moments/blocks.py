"""Import these from `arrays`."""

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.arrays import elementwise as in_blocks

__all__ = ["Floats", "in_blocks"]
