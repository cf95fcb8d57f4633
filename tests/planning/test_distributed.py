"""Dask must give the orders of one machine. The cluster is two worker processes on loopback."""

import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import dro_newsvendor as dn
from dro_newsvendor.cli import main
from dro_newsvendor.panel import dask_chunks, distributed


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    folder = str(tmp_path_factory.mktemp("workers"))
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **options) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture
def in_process():
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.fixture(scope="module")
def sales(shop):
    """With a new item, a closed day, sold-out days and the planner's own orders."""
    late = (shop["item"] == "i7") & (shop["date"] < "2024-03-01")
    kept = shop[~late & (shop["date"] != "2024-04-01")]
    return kept.assign(stockout=kept["demand"] > 250, ordered=40.0).reset_index(drop=True)


def assert_same(spread, single):
    assert isinstance(spread, dd.DataFrame)
    found = spread.compute().reset_index(drop=True)
    assert found.dtypes.map(lambda dtype: dtype.kind).equals(single.dtypes.map(lambda dtype: dtype.kind))
    pd.testing.assert_frame_equal(found, single, check_dtype=False, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("arrange", "partitions"),
    [
        (lambda s: s, 1),
        (lambda s: s.sort_values("date"), 5),
        (lambda s: s.sample(frac=1, random_state=0), 11),
    ],
    ids=["whole", "by date", "shuffled"],
)
def test_orders_do_not_depend_on_the_partitions(client, sales, arrange, partitions):
    rows, options = arrange(sales).reset_index(drop=True), {"critical_ratio": 0.9, "pack_size": 0}
    plan = dn.plan_orders(dd.from_pandas(rows, partitions), **options)
    assert plan.npartitions == min(partitions, 8)
    assert_same(plan, dn.plan_orders(rows, **options))
    orders = plan.compute().set_index("item")["order"].to_dict()
    assert orders == pytest.approx(dn.plan_orders(sales, **options).set_index("item")["order"].to_dict())


@pytest.mark.parametrize("goal", [{"underage": 4}, {"fill_rate": 0.9}])
def test_carried_stock_agrees(in_process, sales, goal):
    options = {"holding_cost": 0.2, "shelf_life": 3, "lead_time": 1, "pack_size": 0, **goal}
    spread, due = (
        dd.from_pandas(sales, 3),
        pd.DataFrame({"item": ["i9"], "date": "2024-05-20", "quantity": 90}),
    )
    assert_same(*(dn.plan_orders(rows, open_orders=due, **options) for rows in (spread, sales)))
    assert_same(*(dn.backtest(rows, test_periods=4, **options) for rows in (spread, sales)))


@pytest.mark.parametrize("by", ["model", "item", "period"])
def test_backtests_agree(client, sales, by):
    options = {"critical_ratio": 0.8, "test_periods": 10, "models": ["auto", "scarf"], "by": by}
    assert_same(dn.backtest(dd.from_pandas(sales, 3), **options), dn.backtest(sales, **options))


ITEMS = pd.DataFrame({"item": ["i1", "i9"], "price": [5, 9], "cost": [2, 1], "lead_time": [0, 2]})


@pytest.mark.parametrize(
    "options",
    [
        {"items": ITEMS, "critical_ratio": 0.7, "periods": 2},
        {"price": 3, "cost": 1, "budget": 200},
        {"critical_ratio": 0.9, "forecast": "history", "model": "power", "start": "2024-02-20"},
        {"critical_ratio": 0.9, "cover": 3, "confidence": 0.9, "model": "scarf"},
    ],
    ids=["items", "budget", "start", "cover"],
)
def test_options_work_alike(in_process, sales, options):
    assert_same(dn.plan_orders(dd.from_pandas(sales, 4), **options), dn.plan_orders(sales, **options))


def test_your_own_forecasts_reach_the_workers(client, shop):
    forecasts = shop.rename(columns={"demand": "forecast"})
    options = {"critical_ratio": 0.9, "forecast": forecasts, "start": shop["date"].max()}
    assert_same(dn.plan_orders(dd.from_pandas(shop, 3), **options), dn.plan_orders(shop, **options))


FORMS = {
    "only sales": lambda s: s[(s["demand"] > 0) & s["item"].isin(["i0", "i1", "i2"])],
    "period numbers": lambda s: s.assign(date=(s["date"] - s["date"].min()).dt.days),
    "numbered items": lambda s: s.assign(item=s["item"].str[1:].astype(int)),
    "categories": lambda s: s.astype({"item": "category"}),
    "time zone": lambda s: s.assign(date=s["date"].dt.tz_localize("Asia/Tokyo")),
    "other names": lambda s: s.set_axis(["unique_id", "ds", "y"], axis=1),
    "text dates": lambda s: s.set_axis(["SKU", "Day", "Qty"], axis=1).astype({"Day": str}),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_history(in_process, shop, form):
    rows = FORMS[form](shop).reset_index(drop=True)
    spread = dd.from_pandas(rows, 4)
    spread = dd.concat([spread.partitions[0].query("index < 0"), spread])  # with an empty partition
    assert_same(dn.plan_orders(spread, critical_ratio=0.9), dn.plan_orders(rows, critical_ratio=0.9))


def test_several_keys(in_process, shop):
    rows = pd.concat(
        [shop.assign(store=1), shop.assign(store=2, demand=shop["demand"] * 2)], ignore_index=True
    )
    options = {"critical_ratio": 0.9, "keys": ["store", "item"]}
    assert_same(dn.plan_orders(dd.from_pandas(rows, 3), **options), dn.plan_orders(rows, **options))
    read = dn.read_sales(rows, keys=["store", "item"])
    assert_same(dn.plan_orders(dd.from_pandas(read, 3), critical_ratio=0.9), dn.plan_orders(rows, **options))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: pd.concat([s, s.tail(1)]), "'i11' has several rows for 2024-05-19"),
        (lambda s: s.assign(item=s["item"].mask(s.index == 900)), "no item"),
        (lambda s: s.assign(demand="1,5"), "'demand' holds text"),
        (
            lambda s: s.assign(date=s["date"].mask(s.index == 5, pd.Timestamp("2206-01-06"))),
            "2206-01-06 lies",
        ),
        (lambda s: s.iloc[:0], "no rows"),
        (lambda s: s.pivot(index="date", columns="item", values="demand"), "a column each"),
        (lambda s: s.rename(columns={"item": "sku"}).assign(status="paid"), "'status' may mark"),
    ],
)
def test_what_is_not_a_clean_history_is_refused(in_process, shop, spoil, cause):
    with pytest.raises(dn.InputError, match=cause):
        dn.plan_orders(dd.from_pandas(spoil(shop), 3), critical_ratio=0.9)


def test_compare_says_what_to_do_instead(shop):
    with pytest.raises(dn.InputError, match=r"\.compute\(\)"):
        dn.compare(dd.from_pandas(shop, 2), critical_ratio=0.9)


def test_no_task_holds_the_whole_history(in_process, shop, monkeypatch):
    from dask.callbacks import Callback

    monkeypatch.setattr(distributed, "_CELLS_IN_PART", 300)
    rows = []

    def measure(key, result, *_):
        rows.append(len(result) if isinstance(result, pd.DataFrame) else 0)

    spread = dd.from_map(lambda part: shop.iloc[part::6], range(6))
    with Callback(posttask=measure):
        dn.plan_orders(spread, critical_ratio=0.9).compute()
    assert max(rows) == len(shop) / 6


def test_workers_see_the_size_of_what_they_hold():
    assert 8e6 < dask.sizeof.sizeof(dask_chunks.Part([{"demand": np.zeros((1000, 1000))}])) < 8.1e6


def test_a_worker_lost_in_the_middle_changes_nothing(client, sales, monkeypatch):
    apply, passes, before = dask_chunks.DaskChunks.map, [], set(client.run(os.getpid).values())

    def map_then_kill(chunks, function, label=""):
        result = apply(chunks, function, label)
        passes.append(function)
        if len(passes) == 3:
            busiest = max(client.has_what().items(), key=lambda held: len(held[1]))[0]
            os.kill(client.run(os.getpid, workers=[busiest])[busiest], 9)
        return result

    monkeypatch.setattr(dask_chunks.DaskChunks, "map", map_then_kill)
    plan = dn.plan_orders(dd.from_pandas(sales, 6), critical_ratio=0.9)
    assert_same(plan, dn.plan_orders(sales, critical_ratio=0.9))
    assert len(passes) > 3 and len(before - set(client.run(os.getpid).values())) == 1


@pytest.mark.parametrize("command", ["plan --budget 300", "backtest --test-periods 7"])
def test_the_command_gives_the_same_table_on_a_cluster(cluster, sales, tmp_path, capsys, command):
    coded = sales.assign(item="00" + sales["item"].str[1:]).rename(columns={"item": "SKU"})
    coded.to_parquet(tmp_path / "sales", partition_cols=["SKU"])
    words = [*command.split(), str(tmp_path / "sales"), "--critical-ratio", "0.9", "-o"]
    assert main([*words, str(tmp_path / "single.csv")]) == 0
    last_said = capsys.readouterr().err.splitlines()[-1]
    assert main([*words, str(tmp_path / "spread.csv"), "--scheduler", cluster.scheduler_address]) == 0
    assert capsys.readouterr().err.splitlines()[-1] == last_said
    single, spread = (pd.read_csv(tmp_path / f"{n}.csv", dtype={"item": str}) for n in ("single", "spread"))
    pd.testing.assert_frame_equal(spread, single, rtol=1e-9)


@pytest.mark.parametrize(
    ("words", "cause"), [("sales.csv", "as Parquet"), ("gone", "as Parquet"), ("x --period week", "--period")]
)
def test_the_command_refuses_what_a_cluster_cannot_read(
    cluster, shop, tmp_path, monkeypatch, capsys, words, cause
):
    monkeypatch.chdir(tmp_path)
    shop.to_csv("sales.csv")
    costs = ["--critical-ratio", "0.9", "--scheduler", cluster.scheduler_address]
    assert main(["plan", *words.split(), *costs]) == 2
    assert cause in capsys.readouterr().err


def test_the_command_adds_up_single_sales_on_request(cluster, shop, tmp_path, capsys):
    sold = shop[shop["demand"] > 0]
    morning = sold.assign(date=sold["date"] + pd.Timedelta(hours=9, minutes=1), demand=1.0)
    evening = sold.assign(date=sold["date"] + pd.Timedelta(hours=18), demand=sold["demand"] - 1)
    dd.from_pandas(pd.concat([morning, evening], ignore_index=True), 3).to_parquet(tmp_path / "log")
    words = [
        "plan",
        str(tmp_path / "log"),
        "--critical-ratio",
        "0.9",
        "--scheduler",
        cluster.scheduler_address,
    ]
    assert main(words) == 2 and "--duplicates sum" in capsys.readouterr().err
    assert main([*words, "--duplicates", "sum", "-o", str(tmp_path / "plan.parquet")]) == 0
    single = dn.plan_orders(dn.read_sales(sold), critical_ratio=0.9)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "plan.parquet"), single, check_dtype=False)


def test_adding_up_leaves_unknown_past_orders_unknown(cluster, sales, tmp_path):
    rows = sales.assign(ordered=sales["ordered"].where(sales["date"] > "2024-05-16"))
    dd.from_pandas(rows, 3).to_parquet(tmp_path / "sales")
    line = "backtest --critical-ratio 0.9 --test-periods 7 --duplicates sum"
    line += f" --scheduler {cluster.scheduler_address}"
    assert main([*line.split(), str(tmp_path / "sales"), "-o", str(tmp_path / "spread.parquet")]) == 0
    single = dn.backtest(rows, critical_ratio=0.9, test_periods=7)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "spread.parquet"), single, check_dtype=False)
