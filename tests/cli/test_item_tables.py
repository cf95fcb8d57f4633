from pathlib import Path

import pandas as pd

PLAN = "plan sales.csv --model scarf --forecast history --critical-ratio 0.8"


def test_the_option_that_a_refusal_prints_picks_the_sheet(run):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"Item": ["bread"], "Stock": [15]}).to_excel(book, sheet_name="stock", index=False)
        pd.DataFrame({"Item": ["bread"], "Stock": [99]}).to_excel(book, sheet_name="old", index=False)
    assert "(--item-sheet stock)" in run(f"{PLAN} --items book.xlsx").err
    assert run(f"{PLAN} --items book.xlsx --item-sheet stock").table()["order"].tolist() == [5, 100]


def test_tables_are_joined_on_the_header_that_both_have(run):
    Path("keyed.csv").write_text(
        "Date,ProductKey,Qty\n2026-03-02,1,10\n2026-03-02,2,20\n2026-03-03,1,10\n2026-03-03,2,20"
    )
    Path("items.csv").write_text("SKU,ProductKey,Stock\n2,1,3\n1,2,0")
    command = PLAN.replace("sales.csv", "keyed.csv") + " --items items.csv"
    assert run(command).table()["order"].tolist() == [7, 20]
    assert run(f"{command} --item-key SKU").table()["order"].tolist() == [10, 17]
    assert "no column 'Nope'" in run(f"{command} --item-key Nope").err


def test_the_command_says_why_a_column_has_no_effect(run):
    Path("items.csv").write_text("Item,Price,Usage,Reorder point\nbread,4,2,50")
    said = run(f"{PLAN} --items items.csv").err
    assert "'Price' has no effect without cost" in said and "'Usage' has no effect without budget" in said
    assert "'Reorder point' is a stock level" in said


def test_a_guessed_encoding_of_the_item_table_is_said_and_can_be_stated(run):
    Path("items.csv").write_text("Item,Supplier\nbread,Młyn Łąka", encoding="cp1250")
    assert "--item-encoding cp1252" in run(f"{PLAN} --items items.csv").err
    stated = run(f"{PLAN} --items items.csv --item-encoding cp1252")
    assert "M³yn £¹ka" in set(stated.table()["supplier"]) and "encoding" not in stated.err


def test_the_encoding_suggested_for_an_item_table_is_not_the_one_guessed(run):
    Path("items.csv").write_text("Item,Supplier\nbread,Bäckerei Müller", encoding="cp1252")
    said = run(f"{PLAN} --items items.csv").err
    assert "read as cp1252" in said and "--item-encoding cp1250" in said


def test_the_exceptions_come_last_with_most_at_stake_first(run):
    Path("items.csv").write_text("Item,Price,Cost,Stock\nbread,3,1,100\n00417,90,10,0")
    Path("due.csv").write_text("item,date,quantity\nbread,01/09/2026,5000")
    said = run(f"{PLAN} --items items.csv --lead-time 2 --open-orders due.csv --item-date-order dmy").err
    assert said.splitlines()[-2:] == [
        "  00417: runs out before delivery (800 at stake)",
        "  bread: runs out before delivery (200 at stake)",
    ]


def test_a_table_of_names_alone_changes_no_order_and_lists_the_items_without_sales(run):
    Path("items.csv").write_text("Item\nbread\n00417\nscones")
    result = run(f"{PLAN} --items items.csv")
    listed, plain = (each.table().set_index("item")["order"].to_dict() for each in (result, run(PLAN)))
    assert listed == plain | {"scones": 0}
    assert "Read 3 items from items.csv: item." in result.err
