import pandas as pd
import pytest


@pytest.fixture(scope="session")
def order_list():
    """Return a function that makes a list by hand, with tea's and rum's orders from two suppliers."""

    def make(ordered="2026-03-02", tea=48, rum=10, **columns):
        placed = pd.Timestamp(ordered)
        arrival = [placed + pd.Timedelta(days=days) for days in (2, 10)]
        lines = {"item": ["00417", "rum"], "date": arrival, "order": [float(tea), float(rum)], "note": ""}
        terms = {"supplier": ["Müller/Söhne", "Acme"], "pack_size": [12.0, 1.0], "unit_cost": [0.5, 20.0]}
        table = pd.DataFrame(lines | terms).assign(
            order_date=placed, arrival=arrival, exception="", at_stake=0.0
        )
        table = table.assign(
            packs=table["order"] / table["pack_size"], value=table["order"] * table["unit_cost"]
        )
        arithmetic = dict.fromkeys(["safety_stock", "stock_counted", "open_orders_counted", "rounding"], 0.0)
        return table.assign(demand_to_cover=table["order"], adjustment=0.0, **arithmetic).assign(**columns)

    return make
