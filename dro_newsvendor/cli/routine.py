"""The command that turns a finished list into orders, and records them."""

from __future__ import annotations

from dro_newsvendor.cli.options import Option, Settings
from dro_newsvendor.cli.output import say
from dro_newsvendor.errors import InputError
from dro_newsvendor.output import check_output_path
from dro_newsvendor.output.order_lists import read_order_list
from dro_newsvendor.output.purchases import is_due_now
from dro_newsvendor.routine import record_orders, write_orders
from dro_newsvendor.routine.sending import FORMATS
from dro_newsvendor.sales.options import counted

LIST = Option(
    "orders", "a plan's CSV file or workbook, or its report's download", metavar="LIST", several=True
)
FOLDER = Option("folder", "write each supplier's order into this folder", metavar="FOLDER")
FORMAT = Option("format", "the layout of those files (default: xlsx)", choices=FORMATS)


def send(settings: Settings) -> None:
    if not settings.get("orders"):
        raise InputError("No order list is given. Name a plan's file, or its report's download.")
    if "folder" not in settings and ("sent" not in settings or "format" in settings):
        raise InputError("Say where the orders go: --folder for the suppliers' files, --sent for the record.")
    if "sent" in settings:
        check_output_path(settings["sent"], (".csv",))
    orders = read_order_list(settings["orders"])
    ordered, now = orders["order"] > 0, is_due_now(orders)
    changed = int((orders["order"].fillna(0) != orders["suggested"].fillna(0))[now].sum())
    lines = counted(int((ordered & now).sum()), "line")
    say(f"The list has {lines} to order now, and {changed:,} changed by hand.")
    if later := int((ordered & ~now).sum()):
        say(f"Left for later plans: {counted(later, 'line')} to order on later dates.")
    if "folder" in settings:
        for path in write_orders(orders, settings["folder"], format=settings.get("format", FORMATS[0])):
            say(f"Wrote {path}.")
    if "sent" in settings:
        book = record_orders(orders, settings["sent"], receipts=settings.get("receipts"))
        say(f"{settings['sent']} now holds {counted(len(book), 'sent order')}.")
