"""A warehouse with its stores, and components from recipes, against hand calculations."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

KEYS = ["store", "product"]
RAW = {"forecast": "history", "underage": 9, "holding_cost": 1, "keys": KEYS}


def sales_of(**stores):
    """Return the history of one product, with its demand by store."""
    frames = [
        pd.DataFrame({"store": name, "date": range(1, len(own) + 1), "demand": own})
        for name, own in stores.items()
    ]
    return pd.concat(frames).assign(product="tea")


def network(**rows):
    """Return the item table from each location's supplier, lead time and stock."""
    table = pd.DataFrame(rows.values(), columns=["supplied_by", "lead_time", "on_hand"])
    return table.assign(store=list(rows), product="tea")


def orders(sales, items, **options):
    return dn.plan_orders(sales, items=items, **RAW | options).set_index("store")["order"].to_dict()


STEADY = sales_of(north=[10] * 40, south=[30] * 40)


def two_stores(depot_stock, north=10, south=30):
    return network(north=("depot", 1, north), south=("depot", 1, south), depot=(None, 3, depot_stock))


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (two_stores(150), {"north": 10, "south": 30, "depot": 10}),  # It must meet four periods' requests.
        (two_stores(150, north=45), {"north": 0, "south": 30, "depot": 0}),  # The stores' stock counts.
        (two_stores(0), {"north": 0, "south": 0, "depot": 40}),  # Lost sales are not bought again.
        (
            network(north=("hub", 1, 10), south=(None, 2, 55), hub=("depot", 2, 25), depot=(None, 1, 12)),
            {"north": 10, "south": 30, "hub": 5, "depot": 3},
        ),
    ],
)
def test_known_demand_gives_the_orders_worked_out_by_hand(items, expected):
    assert orders(STEADY, items) == expected


def test_a_warehouse_that_sells_keeps_stock_for_its_own_customers():
    sales = pd.concat([STEADY, sales_of(depot=[5] * 40)])
    assert orders(sales, two_stores(170)) == {"north": 10, "south": 30, "depot": 10}
    assert (
        sum(orders(sales, two_stores(40).assign(underage=[9, 9, 99]))[name] for name in ("north", "south"))
        == 25
    )


def test_a_shortage_goes_where_the_last_unit_is_worth_most():
    rng = np.random.default_rng(0)
    demand = rng.normal(100, 20, (2, 2000)).round()
    items = network(north=("depot", 0, 0), south=("depot", 0, 0), depot=(None, 2, 200)).assign(
        underage=[30, 3, None]
    )
    plan = dn.plan_orders(sales_of(north=demand[0], south=demand[1]), items=items, **RAW).set_index("store")
    north = np.arange(201)
    costs = [
        (short * (own - sent[:, None]).clip(0) + (sent[:, None] - own).clip(0)).mean(axis=1)
        for own, sent, short in zip(demand, (north, 200 - north), (30, 3), strict=True)
    ]
    assert plan["order"]["north"] == pytest.approx(np.argmin(sum(costs)), abs=2)
    assert plan["order"][:2].sum() == 200 and (plan["exception"][:2] == "cut at the warehouse").all()
    packed = orders(sales_of(north=demand[0], south=demand[1]), items.assign(pack_size=[12, 25, 1]))
    assert (packed["north"] % 12, packed["south"] % 25) == (0, 0) and 188 < packed["north"] + packed[
        "south"
    ] <= 200


def test_stores_that_move_apart_need_less_at_the_warehouse():
    noise = np.random.default_rng(1).normal(0, 15, 300).round()
    items = network(north=("depot", 1, 130), south=("depot", 1, 130), depot=(None, 3, 700))
    together, opposed = (
        dn.plan_orders(
            sales_of(north=100 + noise, south=100 + sign * noise), items=items, keys=KEYS, service_level=0.95
        ).iloc[-1]
        for sign in (1, -1)
    )
    assert opposed["safety_stock"] < together["safety_stock"] / 2
    assert opposed["pooling_saves"] > 4 * together["pooling_saves"]


def test_shelf_life_runs_on_through_a_transfer():
    lots = pd.DataFrame({"store": "depot", "product": "tea", "expires": [41, 43], "quantity": [500, 35]})
    plan = dn.plan_orders(STEADY, items=two_stores(535), lots=lots, shelf_life=9, cover=4, **RAW).set_index(
        "store"
    )
    # The first lot would expire on the way, and the second leaves two periods in which to sell it.
    assert plan["order"][:2].sum() == 35 and plan["order"]["north"] <= 20


def test_only_purchases_count_towards_a_budget_and_a_minimum():
    items = two_stores(150).assign(cost=2, supplier="Acme")
    plan = dn.plan_orders(STEADY, items=items, budget=12, **RAW)
    assert plan["order"].tolist() == [10, 30, 6] and plan["value"].sum() == 12
    assert orders(STEADY, items.assign(supplier_minimum=24)) == {"north": 10, "south": 30, "depot": 12}


def test_later_periods_pass_the_goods_on():
    plan = dn.plan_orders(STEADY, items=two_stores(150), periods=6, **RAW)
    assert plan.groupby("store")["order"].agg(list).to_dict() == {
        "north": [10] * 6,
        "south": [30] * 6,
        "depot": [10] + [40] * 5,
    }


@pytest.fixture(scope="module")
def chain():
    rng, places = np.random.default_rng(2), [["a", "b", "c", "d"], ["tea", "jam", "oats"]]
    keys = pd.MultiIndex.from_product(places, names=KEYS).to_frame(index=False)
    sales = keys.loc[keys.index.repeat(120)].assign(date=np.tile(range(120), 12), demand=rng.poisson(8, 1440))
    depot = pd.DataFrame(
        {"store": "depot", "product": places[1], "lead_time": 3, "holding_cost": 0.3, "on_hand": 90}
    )
    return sales, pd.concat([keys.assign(supplied_by="depot", lead_time=1, on_hand=12), depot])


def test_the_backtest_plays_the_network_and_beats_planning_apart(chain):
    table = dn.backtest(chain[0], items=chain[1], **RAW).set_index("model")
    assert table["cost"]["auto"] < 0.95 * table["cost"][["moving_average", "normal"]].min()
    promised = dn.backtest(chain[0], items=chain[1], keys=KEYS, forecast="history", fill_rate=0.95, by="item")
    assert (promised.query("model == 'auto' and store != 'depot'")["fill_rate"].mean() >= 0.95).all()


def test_dask_gives_the_same_plan(chain):
    here, spread = (
        dn.plan_orders(sales, items=chain[1], **RAW | {"forecast": "auto"})
        for sales in (chain[0], dd.from_pandas(chain[0], 3))
    )
    assert spread.compute().set_index("item")["order"].to_dict() == here.set_index("item")["order"].to_dict()


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (network(north=("south", 1, 0), south=("north", 1, 0)), "circle: '.*th / tea' needs '.*th / tea'"),
        (network(north=("dpot", 1, 0), depot=(None, 1, 0)), "'dpot' for 'north / tea'.*'depot'"),
    ],
)
def test_a_circle_and_an_unknown_location_are_named(items, message):
    with pytest.raises(dn.InputError, match=message):
        orders(STEADY, items)


RECIPES = pd.DataFrame(
    [("i0", "dough", 2), ("i1", "dough", 1), ("i1", "i2", 3), ("dough", "flour", 0.5)],
    columns=["item", "component", "quantity"],
)


@pytest.fixture(scope="module")
def kitchen(long_form):
    def plan(**options):
        sales = long_form([[10, 20, 5]] * 30, range(1, 31))
        return dn.plan_orders(
            sales, recipes=RECIPES, **{"forecast": "history", "critical_ratio": 0.9} | options
        ).set_index("item")

    return plan


def test_components_are_bought_and_what_is_made_is_not(kitchen):
    plan = kitchen()
    assert plan["order"].to_dict() == {"i0": 0, "i1": 0, "i2": 65, "dough": 0, "flour": 20}
    assert (
        plan["used_by"][["i2", "dough"]].tolist() == ["i1 92%", "i0 50%, i1 50%"]
        and not plan["exception"].any()
    )


def test_made_stock_bookings_and_adjustments_reach_the_components(kitchen):
    made = pd.DataFrame({"item": ["i1", "dough"], "on_hand": [25, 10]})
    assert kitchen(items=made, cover=2)["order"][["i2", "flour"]].tolist() == [
        10 + 3 * 15,
        (40 + 15 - 10) / 2 + 0.5,
    ]
    booked = pd.DataFrame({"item": ["i0"], "date": 31, "quantity": 100})
    assert kitchen(booked=booked)["order"]["flour"] == 120
    assert kitchen(adjustments=pd.DataFrame({"item": ["i1"], "date": 31, "percent": 50}))["order"]["i2"] == 95


def test_a_component_is_planned_as_on_its_own_summed_history(long_form):
    rng = np.random.default_rng(3)
    demand = rng.poisson(rng.gamma(12, 1 / 12, (300, 1)) * [30, 50, 20])
    recipes = pd.DataFrame({"item": ["i0", "i1", "i2"], "component": "flour", "quantity": [2, 1, 3]})
    for options in ({"critical_ratio": 0.95}, {"critical_ratio": 0.9, "cover": 5}):
        through, summed = (
            dn.plan_orders(long_form(demand), recipes=recipes, **options),
            dn.plan_orders(long_form(demand @ [2, 1, 3]), **options),
        )
        assert through["order"].sum() == pytest.approx(summed["order"].item(), rel=0.05)


def test_a_components_shortage_costs_the_margin_at_risk(long_form):
    """A unit of flour costs 1, and makes half a loaf with a margin of 8. So its critical ratio is 4 / 5."""
    items = pd.DataFrame({"item": ["i0", "flour"], "price": [10, None], "cost": [None, 1]})
    recipes = pd.DataFrame({"item": ["i0"], "component": "flour", "quantity": 2})
    plan = dn.plan_orders(
        long_form([80, 120] * 10), items=items, recipes=recipes, model="scarf", forecast="history"
    )
    assert plan["order"].tolist() == [0, pytest.approx(2 * 115, abs=1)]
    tested = dn.backtest(
        long_form([80, 120] * 10), items=items, recipes=recipes, forecast="history", by="period"
    )
    assert set(tested["item"]) == {"flour"} and set(tested["demand"]) == {160, 240}


def test_a_circle_of_recipes_is_named(long_form):
    recipes = pd.concat([RECIPES, pd.DataFrame({"item": ["flour"], "component": "i0", "quantity": 1})])
    with pytest.raises(dn.InputError, match=r"circle: .*'flour' needs"):
        dn.plan_orders(long_form([[1, 2, 3]] * 9), recipes=recipes, critical_ratio=0.9)


def test_goods_that_cannot_outlast_the_transfer_are_not_bought():
    plan = dn.plan_orders(STEADY, items=two_stores(0), shelf_life=1, **RAW).set_index("store")
    assert plan["order"]["depot"] == 0 and "would expire on the way" in plan["note"]["north"]


def test_grams_and_kilograms_of_one_component_are_never_added_up(long_form):
    recipes = pd.DataFrame(
        {"item": ["i0", "i1"], "component": "flour", "quantity": [200, 0.5], "unit": ["g", "kg"]}
    )
    planner = dn.Planner(long_form([[10, 4]] * 30), critical_ratio=0.9, forecast="history", pack_size=0)
    with pytest.raises(dn.InputError, match="'flour' in kg and others in g"):
        planner.plan(recipes=recipes)
    plan = planner.plan(recipes=recipes, items=pd.DataFrame({"item": ["flour"], "unit": "kg"}))
    assert plan.set_index("item")["order"]["flour"] == pytest.approx(4)


def weekly(**stores):
    sales = sales_of(**stores)
    return sales.assign(date=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * sales["date"], "D"))


@pytest.mark.parametrize(
    ("transfer", "purchase", "expected"),
    [
        # What comes after 17 days leaves with the fourth transfer, so four of them must be met.
        ("7 days", "17 days", {"north": 70, "depot": 4 * 70 - 250}),
        # The store has 70 and needs nine days of sales now, and then a week's each time.
        ("2 days", "21 days", {"north": 20, "depot": 20 + 3 * 70 - 200}),
    ],
)
def test_lead_times_in_days_beside_weekly_sales(transfer, purchase, expected):
    items = network(
        north=("depot", transfer, 70), depot=(None, purchase, 250 if transfer == "7 days" else 200)
    )
    assert orders(weekly(north=[70] * 40), items) == expected


def test_stores_are_scored_once_their_warehouse_has_had_a_delivery():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(STEADY["date"] + 1, "D")
    items = two_stores(150).assign(order_days=[None, None, "Mon"])
    played = dn.backtest(STEADY.assign(date=days), items=items, models="auto", test_periods=25, **RAW)
    assert played.set_index("model").loc["auto", ["shortage", "fill_rate"]].tolist() == [0, 1]


def test_a_warehouse_buys_for_its_whole_cover_while_keeping_costs_less_than_a_lost_sale():
    """The last day's units are kept for six days at 1 each, and a lost sale costs 9."""
    items = two_stores(120).assign(cover=[1, 1, 7])
    assert orders(STEADY, items)["depot"] == 7 * 40


@pytest.mark.parametrize("term", ["pack_size", "minimum_order"])
def test_a_warehouse_buys_for_the_batch_that_a_store_is_about_to_ask_for(term):
    """The store has four days of sales and a day's wait, so it asks on the day that this order comes."""
    items = network(north=("depot", 1, 40), depot=(None, 3, 0)).assign(**{term: [50, None]})
    assert orders(sales_of(north=[10] * 40), items, underage=90) == {"north": 0, "depot": 50}


@pytest.mark.parametrize(
    ("terms", "least"), [({"minimum_order": [25, 25, None]}, 25), ({"fixed_cost": [120, 120, 0]}, 20)]
)
def test_a_shortage_goes_to_one_store_where_two_transfers_would_be_too_small(terms, least):
    """With the fixed cost, each store asks for 40."""
    items = network(north=("depot", 1, 10), south=("depot", 1, 10), depot=(None, 3, 30)).assign(**terms)
    found = orders(sales_of(north=[10] * 40, south=[10] * 40), items)
    assert sorted([found["north"], found["south"]]) == [0, least]


@pytest.mark.parametrize("terms", [{"pack_size": 30}, {"fixed_cost": 100}])
def test_a_network_whose_stores_order_in_batches_costs_no_more_than_the_simple_rules(chain, terms):
    items = chain[1].assign(
        **{name: chain[1]["supplied_by"].map({"depot": own}) for name, own in terms.items()}
    )
    costs = dn.backtest(chain[0], items=items, models="auto", **RAW)["cost"]
    assert costs[0] < 1.05 * costs[1:].min()


@pytest.mark.parametrize("covers", [[3, 3, 1], [1, 1, 3]])
def test_a_longer_plan_supplies_every_place_to_its_end(covers):
    plan = dn.plan_orders(STEADY, items=two_stores(500).assign(cover=covers), periods=8, **RAW)
    last = plan.groupby("store")["order"].last()[["north", "south", "depot"]]
    assert last.tolist() == [10 * covers[0], 30 * covers[1], 120]
    assert "cut at the warehouse" not in set(plan["exception"])


def test_a_store_beside_a_hub_may_wait_longer_than_the_hub():
    items = network(north=("hub", 3, 30), south=("depot", 5, 150), hub=("depot", 1, 10), depot=(None, 1, 40))
    assert orders(STEADY, items, forecast="auto", fill_rate=0.999) == {
        "north": 10,
        "south": 30,
        "hub": 10,
        "depot": 40,
    }


def test_a_backtest_forecasts_far_enough_for_a_store_beside_a_hub():
    items = network(north=("hub", 3, 30), south=("depot", 5, 150), hub=("depot", 1, 10), depot=(None, 1, 40))
    options = {"keys": KEYS, "fill_rate": 0.999, "models": "auto", "test_periods": 20}
    assert dn.backtest(STEADY, items=items, **options)["fill_rate"][0] == 1
