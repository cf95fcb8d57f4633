"""The weekly routine: send a list, remember what was sent, and learn from the last list."""

from dro_newsvendor.routine.awaiting import outstanding
from dro_newsvendor.routine.previous import with_previous
from dro_newsvendor.routine.sending import write_orders
from dro_newsvendor.routine.sent import record_orders

__all__ = ["outstanding", "record_orders", "with_previous", "write_orders"]
