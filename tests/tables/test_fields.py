import io

import numpy as np
import pandas as pd
import pytest

from dro_newsvendor.errors import InputError
from dro_newsvendor.tables import FIELDS, read_items, read_series

ITEM_FIELDS = [name for name, field in FIELDS["items"].items() if not field.inner][:26]


def read_forecasts(source):
    return read_series("forecasts", source)


def items(text, **options):
    return read_items(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "header",
    [
        "item;name;price;cost;pack_size;minimum_order;on_hand;on_order",
        "SKU;Description;Retail price;Unit cost;Units per case;MOQ;Stock on hand;Qty on order",
        "Item code;Item;Selling Price;Cost Price;Pack;Min. order qty;In stock;Incoming",
        "Art.-Nr.;Bezeichnung;Verkaufspreis;Einkaufspreis;VPE;Mindestbestellmenge;Lagerbestand;Bestellt",
        "Référence;Désignation;Prix de vente HT;Prix d'achat;Colisage;Minimum de commande;Stock;En commande",
        "Código;Nombre;PVP;Precio de coste;Unidades por caja;Pedido mínimo;Existencias;En tránsito",
        "Artikelcode;Omschrijving;Verkoopprijs;Inkoopprijs;Colli;Minimale bestelling;Voorraad;In bestelling",
        "Codice;Descrizione;Prezzo di vendita;Costo;Pezzi per confezione;Ordine minimo;Giacenza;In arrivo",
        "Código;Produto;Preço de venda;Preço de custo;Embalagem;Pedido mínimo;Estoque;A receber",
    ],
)
def test_an_item_table_in_any_language(header):
    table = items(f"{header}\n00417;Rye;4,20 €;1,50;6;12;3;\n10520;Cake;6,50 €;2,00;1;-;0;4")
    expected = pd.DataFrame(
        [[4.2, 1.5, 6, 12, 3, np.nan], [6.5, 2, 1, np.nan, 0, 4]],
        index=pd.Index(["00417", "10520"], name="item"),
        columns=["price", "cost", "pack_size", "minimum_order", "on_hand", "on_order"],
        dtype=float,
    ).assign(description=["Rye", "Cake"])
    pd.testing.assert_frame_equal(table, expected)
    pd.testing.assert_frame_equal(read_items(table), expected)


def test_every_field_under_its_own_name():
    frame = pd.DataFrame({field: [0.5] for field in ITEM_FIELDS}, index=[417])
    table = read_items(frame)
    assert (list(table.columns), list(table.index)) == (list(ITEM_FIELDS), ["417"])


def test_lookalike_columns_are_not_used():
    table = items("SKU,Price,Case cost,Minimum stock,Stock value,Service level\nA,4,30,5,99,95%")
    assert table.to_dict("records") == [{"price": 4, "critical_ratio": 0.95}]
    assert table.attrs["unused"] == ["Case cost", "Minimum stock", "Stock value"]


def test_keys_follow_the_history():
    both = items("SKU,Shop,on_hand\nA,North,1\nA,South,2", keys=["store", "product"])
    assert list(both.index) == ["North / A", "South / A"]
    assert list(both.columns) == ["store", "product", "on_hand"]
    some = items("item,price\nA,4", keys=["store", "product"])
    assert some.to_dict("index") == {"A": {"product": "A", "price": 4}}
    assert list(items("item,price\nNorth / A,4", keys=["store", "product"])["store"]) == ["North"]


def test_a_field_can_be_named():
    assert items("item,List\nA,4", columns={"price": "List"})["price"].tolist() == [4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,price\nA,4\nA,6", "'A' is a duplicate.*line 2.*line 3"),
        ("item,price\nA,ask\nB,ask", "line 2.*not a number"),
        ("item,price\nA,-4", "negative"),
        ("item,critical_ratio\nA,90", "between 0 and 1"),
        ("item,price,salvage\nA,4,20%", "percentages"),
        ("item,price,pack_sise\nA,4,6", "nearly as 'pack_size'"),
        ("item,Net price,Gross price\nA,4,5", "fits as well as"),
        ("item,Lead time (weeks)\nA,2", "in weeks, but the history is in days"),
        ("item,colour\nA,red", "None of the columns"),
        ("EAN,price\n4.00638E+12,4", "scientific notation"),
    ],
)
def test_a_doubtful_item_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        items(text, unit="day")


def test_cross_validation_output_keeps_its_cutoff():
    text = "unique_id,ds,cutoff,y,AutoETS,AutoETS-hi-90\n00417,2026-03-03,2026-03-02,2,-0.125,4"
    assert read_forecasts(io.StringIO(text)).iloc[0].to_dict() == {
        "item": "00417",
        "date": pd.Timestamp("2026-03-03"),
        "cutoff": pd.Timestamp("2026-03-02"),
        "y": 2,
        "AutoETS": -0.125,
        "AutoETS-hi-90": 4,
    }


def test_forecasts_by_store_and_period_number():
    frame = pd.DataFrame({"store": [1, 2], "item": "A", "date": 15, "forecast": [2.5, np.nan]})
    forecasts = read_forecasts(frame)
    assert forecasts[["item", "date"]].to_numpy().tolist() == [["1 / A", 15], ["2 / A", 15]]
    assert list(forecasts.columns) == ["item", "store", "product", "date", "forecast"]


@pytest.mark.parametrize(
    "text", ["item,forecast\nA,2", "item,date\nA,2026-03-02", "item,date,f\nA,1,2\nA,x,2"]
)
def test_incomplete_forecasts_are_refused(text):
    with pytest.raises(InputError):
        read_forecasts(io.StringIO(text))


@pytest.mark.parametrize("kind", ["items", "open_orders"])
def test_the_manual_lists_each_field_in_its_own_words(kind, project_root):
    manual = (project_root / "docs" / "items.md").read_text(encoding="utf-8").lower()
    rows = [f"| `{name}` | {field.help}. |".lower() for name, field in FIELDS[kind].items() if field.help]
    assert [row for row in rows if row not in manual] == []
