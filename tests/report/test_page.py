"""The page in real browsers, opened from a file under its own security policy."""

import io
import re

import pandas as pd
import pytest

ENTER, LEFT = "\ue007", "\ue012"


@pytest.fixture(scope="module")
def daily_page(daily_report):
    return daily_report.to_html()


@pytest.fixture(scope="module")
def stock_page(stock_report):
    return stock_report.to_html()


def shown(name):
    return name.replace("\u2069\u202e", "")


def test_names_stay_text_and_every_plot_is_drawn(chromium, daily_page, daily_report):
    # Without the policy, any name that was not escaped could run.
    chromium.open(re.sub(r"<meta http-equiv[^>]*>", "", daily_page))
    expected = [shown(name) for name in daily_report.plan["item"]]
    assert chromium.run("[document.title, document.images.length]") == ["Order plan", 0]
    assert chromium.names() == chromium.texts("h3 bdi:first-child") == expected
    assert len(chromium.texts("[data-series=sales]")) == len(chromium.texts("[data-series=scarf]")) - 1 == 8
    assert not re.search(
        "NaN|Infinity|undefined|\u202e", chromium.run("document.querySelector('main').outerHTML")
    )


def test_sorting_and_searching_survive_a_reload(chromium, daily_page, names):
    chromium.open(daily_page)
    by_size = [shown(name) for name in names]
    for expected in (by_size, by_size[::-1]):
        chromium.find("#orders th:nth-child(2) button").click()
        assert chromium.names() == expected
    chromium.find("#show [value=order]").click()
    chromium.find("#search").send_keys("e")
    before = chromium.names()
    chromium.reload()
    assert chromium.names() == before == [name for name in by_size[-2::-1] if "e" in name]
    chromium.find("#search").clear()
    chromium.find("#search").send_keys("BRULEE creme")
    assert chromium.names() == chromium.texts("h3 bdi:first-child") == ["Crème brûlée"]


def test_filters_agree_with_their_counts_the_cards_and_the_download(chromium, stock_page, stock_report):
    chromium.open(stock_page)
    plan = stock_report.plan
    chromium.find("#later").click()
    assert chromium.names() == plan["item"][100:].tolist()
    chromium.find("#search").send_keys("muller")
    assert chromium.names() == plan.query("supplier == 'Müller'")["item"].tolist()
    path = chromium.downloaded("#download")
    assert path.name == "orders-2026-03-30-part.csv"
    columns = ["item", "supplier", "order", "packs", "value"]
    expected = plan.query("supplier == 'Müller'")[columns]
    assert pd.read_csv(path)[columns].to_numpy().tolist() == expected.to_numpy().tolist()
    kind = chromium.find("#look [data-show]")
    kind.click()
    expected = plan.loc[plan["exception"] == "runs out before delivery", "item"].tolist()
    assert chromium.names() == chromium.texts("h3 bdi:first-child") == expected == ["part 000"]
    assert kind.text == chromium.texts("#show :checked")[0] == "Runs out before delivery (1)"
    chromium.find("#clear").click()
    chromium.find("#show [value=order]").click()
    chromium.find("#supplier :nth-child(2)").click()
    acme = plan.query("order > 0 and supplier == 'Acme'")
    assert chromium.names() == acme["item"].tolist()
    assert (
        f"{acme['order'].sum():,.0f} units, worth {acme['value'].sum():,.2f}." in chromium.find("#count").text
    )


def test_focus_follows_an_opened_item_and_back_returns_to_the_list(chromium, stock_page):
    chromium.open(stock_page)
    chromium.find("#search").send_keys("acme")
    link = chromium.find("#orders tr:nth-child(40) a")
    link.send_keys("")
    before = link.rect
    link.send_keys(ENTER)
    chromium.wait("document.activeElement.matches('#opened h3')")
    assert chromium.driver.switch_to.active_element.text.startswith("part 079") and not link.is_displayed()
    chromium.driver.back()
    chromium.wait("document.activeElement.matches('a')")
    assert chromium.driver.switch_to.active_element == link and link.rect == before
    link.click()
    chromium.wait("document.querySelector('#opened h3')")
    chromium.find("#next").send_keys("")
    for name in ("part 081", "part 083"):
        chromium.driver.switch_to.active_element.send_keys(ENTER)
        chromium.wait(f"document.querySelector('#opened h3').textContent.startsWith('{name}')")
    chromium.find("#item .back").click()
    chromium.wait("document.activeElement.textContent === 'part 083' && document.activeElement.matches('a')")
    assert len(chromium.names()) == 55


def test_next_goes_through_the_items_that_need_a_look(chromium, kitchen_page):
    chromium.open(kitchen_page)
    flagged = chromium.texts("#look li a")
    for _ in range(2):  # The list then runs backwards.
        chromium.click("#orders th button")
    assert flagged[:2] == ["lamb", "shrimp"] and chromium.names()[1:3] == ["shrimp", "lamb"]
    chromium.click("#look li a")
    for name in flagged:
        chromium.wait(f"document.querySelector('#opened h3')?.textContent.startsWith('{name}')")
        chromium.find("#next").click()


def test_every_order_on_a_card_has_its_dates_and_adds_up_as_printed(chromium, kitchen_page, kitchen_report):
    def number(text):
        return float(text.replace("\u2212", "-").replace(",", ""))

    chromium.open(kitchen_page)
    rows, plan = chromium.rows("#cards .every"), kitchen_report.plan
    assert [row["Order on"] for row in rows] == [f"{day:%a} {day.day} {day:%b}" for day in plan["order_date"]]
    for row, order in zip(rows, plan["order"], strict=True):
        *steps, planned, yours = map(number, list(row.values())[2:-1])
        assert sum(steps) == pytest.approx(planned) and planned == yours == order
    lamb = dict(
        zip(*(chromium.texts(f"#cards article:nth-child(5) .sum {tag}") for tag in ("th", "td")), strict=True)
    )
    expected, lost, *others, order, _ = map(number, lamb.values())
    plotted = kitchen_report.plot_stock("lamb").axes[0].lines[0].get_ydata()
    assert expected == pytest.approx(plotted[:2].sum(), abs=1) and lost == pytest.approx(
        8 - plotted[0], abs=1
    )
    assert expected + lost + sum(others) == order and "only after 4 days" in " ".join(lamb)


def test_values_show_on_hover_and_an_outlier_does_not_flatten_the_plot(chromium, daily_page, weeks):
    from selenium.webdriver import ActionChains

    chromium.open(daily_page)
    chromium.find("#search").send_keys("00417")
    area = chromium.find("article .area")
    chromium.wait("document.querySelector('article .area svg').viewBox.baseVal.width > 480")
    ActionChains(chromium.driver).move_to_element(chromium.find("article .outlier")).perform()
    assert chromium.find("article .tip").text.splitlines() == ["Sun 22 Mar 2026", "sales: 25,000"]
    assert "300" in chromium.texts("article .area:first-of-type text")
    area.send_keys(LEFT)
    day_before = weeks.query("item == '00417'")["demand"].iloc[19]
    assert chromium.find("article .tip").text.splitlines() == ["Sat 21 Mar 2026", f"sales: {day_before}"]


@pytest.mark.parametrize("page", ["daily_page", "kitchen_page"])
def test_on_a_phone_nothing_is_cut_or_out_of_view(chromium, page, request):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    chromium.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        chromium.open(request.getfixturevalue(page))
        chromium.wait("document.querySelector('article .area svg').viewBox.baseVal.width < 390")
        outside = """[...document.querySelectorAll("td, th, p, li, dd, button, svg text")].filter((node) => {
            const { left, right } = node.getBoundingClientRect();
            return left < 0 || right > 390 || (node.matches("td") && node.scrollWidth > node.clientWidth);
        }).map((node) => node.textContent)"""
        assert chromium.run(outside) == [] and chromium.run("document.documentElement.scrollWidth") == 390
        controls = "[...document.querySelectorAll('#list :is(button, select, input)')]"
        heights = f"{controls}.map((one) => one.offsetHeight)"
        assert min(filter(None, chromium.run(heights))) >= 44
        assert chromium.run(
            "[...document.querySelectorAll('div')].every((box) => ++box.scrollTop && !box.scrollTop)"
        )
    finally:
        chromium.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_wide_list_leaves_two_steps_to_the_cards(chromium, kitchen_page):
    chromium.open(kitchen_page)
    fits = "(({ scrollWidth, clientWidth }) => scrollWidth <= clientWidth)(document.querySelector('#orders').parentElement)"  # noqa: E501
    chromium.run("[document.body.style.width = '1060px', dispatchEvent(new Event('resize'))]")
    assert chromium.run(fits) and not chromium.find("#orders th.detail").is_displayed()


def test_the_list_is_copied_for_a_spreadsheet_by_its_button_or_by_hand(browser, daily_page, daily_report):
    browser.open(daily_page)
    browser.find("#copy").click()
    browser.wait("document.getElementById('done').textContent")
    assert browser.texts("#done") == ["Copied 8 lines."]
    copy, plan = pd.read_csv(io.StringIO(browser.pasted()), sep="\t"), daily_report.plan
    assert copy["Item"].tolist() == [re.sub("^=", "'=", shown(name)) for name in plan["item"]]
    assert copy["Order"].tolist() == plan["order"].tolist() and set(copy["Arrives"]) == {"2026-05-25"}
    browser.run("getSelection().selectAllChildren(document.getElementById('orders'))")
    selected = browser.run("getSelection().toString()")
    assert all(words in selected for words in ("Item", "Order", "Crème brûlée", "00417"))


def test_the_list_prints_alone_with_headings_on_every_sheet(browser, stock_page, stock_report):
    # The print dialogue cannot be driven, so the page's call to it is left out and the driver prints instead.
    browser.open(re.sub(r"<meta http-equiv[^>]*>", "", stock_page).replace("  print();", ""))
    browser.find("#print").click()
    sheets = [" ".join(sheet.split()) for sheet in browser.printed()]
    assert len(sheets) > 1 and all("Supplier" in sheet and "Note" in sheet for sheet in sheets)
    assert re.findall(r"part \d{3}", " ".join(sheets)) == stock_report.plan["item"].tolist()
    assert "Order plan" in sheets[0] and "past sales" not in " ".join(sheets)


def test_the_whole_page_prints_on_a_few_sheets_with_no_card_cut_off_from_its_name(chromium, kitchen_page):
    chromium.open(kitchen_page)
    sheets = [" ".join(sheet.split()) for sheet in chromium.printed()]
    assert len(sheets) <= 9
    for description in ("Squid rings", "Lamb shoulder", "Rump steak"):
        assert any(re.search(f"{description},.*Expected sales.*Every order", sheet) for sheet in sheets)
