"""A small shop's report, and two browsers that open it from a file."""

import base64
import io
import os
import shutil
import socket
import time

import numpy as np
import pandas as pd
import pypdf
import pytest

import dro_newsvendor as dn

# The names are in the order of their sales, largest first.
NAMES = [
    "bread",
    "00417",
    "Crème brûlée",
    "</script><script>document.title='hacked'</script>",
    "<img src=x onerror=alert(1)>",
    r'=1+1 $\frac{$ "big", small',
    "\u2069\u202eflipped",
    "never",
]
CHROMIUM_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup"  # noqa: E501


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def weeks():
    """Twelve weeks of daily sales that end on Sunday 24 May 2026, with one freak sale of 00417."""
    rng, week = np.random.default_rng(0), np.tile([1, 1, 1, 1, 2, 3, 1], 12)
    demand = rng.poisson(np.outer([12000, 90, 40, 20, 9, 5, 2, 0], week))
    demand[1, 20] = 25_000
    days = pd.date_range("2026-03-02", periods=len(week))
    return pd.DataFrame(
        {"item": np.repeat(NAMES, len(days)), "date": np.tile(days, 8), "demand": demand.ravel()}
    )


@pytest.fixture(scope="session")
def daily_report(weeks):
    return dn.build_report(weeks, price=10, cost=3)


@pytest.fixture(scope="session")
def stock_report():
    """110 parts that keep, from two suppliers. The first has no stock to last until its delivery."""
    parts = [f"part {number:03}" for number in range(110)]
    days = pd.date_range("2026-03-02", periods=28)
    demand = np.random.default_rng(1).poisson(np.arange(110, 0, -1)[:, None] + 5, (110, 28))
    sales = pd.DataFrame({"item": np.repeat(parts, 28), "date": np.tile(days, 110), "demand": demand.ravel()})
    items = pd.DataFrame({"item": parts, "description": "Hex bolt", "supplier": ["Müller", "Acme"] * 55})
    items = items.assign(price=5, cost=2, pack_size=6, on_hand=[0, *[400] * 109])
    return dn.build_report(sales, items=items, holding_cost=0.05, lead_time=2, cover=3, test_periods=10)


@pytest.fixture(scope="session")
def kitchen_report(restaurant, project_root):
    """Three daily orders of perishables under a budget, from two suppliers with different lead times."""
    items = pd.read_csv(project_root / "examples" / "restaurant_stock.csv")
    items.loc[items["Supplier"] == "Harbour Fish", "Lead time (days)"] = 2
    sales = restaurant[restaurant["date"] > "2015-09-01"]
    return dn.build_report(sales, items=items, periods=3, budget=5000, model="scarf", test_periods=4)


@pytest.fixture(scope="session")
def kitchen_page(kitchen_report):
    return kitchen_report.to_html()


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


class Page:
    """What the tests do with a page. Selenium and Marionette, Firefox's own driver, share these calls."""

    def __init__(self, driver, navigate, to_pdf, folder):
        self.driver, self.folder, self._navigate, self._to_pdf = driver, folder, navigate, to_pdf
        self._opened = 0

    def open(self, page):
        """Open a page with nothing kept from earlier ones."""
        if self._opened:
            self.run("[localStorage.clear(), sessionStorage.clear()]")
        self._opened += 1
        (path := self.folder / f"report{self._opened}.html").write_text(page, encoding="utf-8")
        self._navigate(path.as_uri())
        self.wait("document.querySelector('article')")

    def reload(self):
        self.driver.refresh()
        self.wait("document.querySelector('article')")

    def type(self, selector, *keys):
        """Type over what a field holds."""
        field = self.find(selector)
        self.run(f"[document.activeElement.blur(), document.querySelector({selector!r}).focus()].length")
        field.send_keys("\ue009", "a")
        field.send_keys(*keys)

    def click(self, selector):
        """Scroll to something, clear of the bar at the bottom of the window, and click it."""
        self.run(f"document.querySelector({selector!r}).scrollIntoView({{ block: 'center' }})")
        self.find(selector).click()

    def downloaded(self, selector):
        """Click a button, and return the path of the file that it saves."""
        before, deadline = set(self.folder.glob("*.csv")), time.monotonic() + 30
        self.click(selector)
        while time.monotonic() < deadline:
            if new := [path for path in set(self.folder.glob("*.csv")) - before if path.stat().st_size]:
                return new[0]
            time.sleep(0.02)
        raise TimeoutError("Nothing was downloaded.")

    def pasted(self):
        """Paste into a text box, as a user would into another program."""
        self.run("document.body.prepend(document.createElement('textarea'))")
        self.find("textarea").send_keys("\ue009", "v")
        self.wait("document.querySelector('textarea').value")
        return self.run("document.querySelector('textarea').value")

    def rows(self, selector):
        """Return the rows of a table as they read, each by its headings."""
        cells = "[...row.cells].map((cell) => [cell.dataset.label, cell.textContent])"
        return list(
            map(
                dict, self.run(f"[...document.querySelectorAll('{selector} tbody tr')].map((row) => {cells})")
            )
        )

    def run(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def wait(self, condition):
        poll = (
            f"const done = arguments[0], poll = () => ({condition}) ? done() : setTimeout(poll, 10); poll()"
        )
        self.driver.execute_async_script(poll)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({selector!r})].map((node) => node.textContent)")

    def names(self):
        return self.texts("#orders td:first-child a")

    def printed(self):
        """Return the text of each sheet."""
        return [
            sheet.extract_text()
            for sheet in pypdf.PdfReader(io.BytesIO(base64.b64decode(self._to_pdf()))).pages
        ]


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    from selenium import webdriver

    folder, options = tmp_path_factory.mktemp("chromium"), webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in CHROMIUM_FLAGS.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--window-size=1200,900")
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield Page(driver, driver.get, driver.print_page, folder)


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    from marionette_driver.marionette import Marionette

    folder = tmp_path_factory.mktemp("firefox")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = probe.getsockname()[1]
    driver = Marionette(
        bin=program("firefox-esr"),
        port=free_port,
        headless=True,
        gecko_log=str(folder / "log"),
        workspace=str(folder),
        prefs={"browser.download.folderList": 2, "browser.download.dir": str(folder)},
    )
    try:
        driver.start_session()
        yield Page(
            driver, driver.navigate, lambda: driver._send_message("WebDriver:Print", {}, key="value"), folder
        )
    finally:
        driver.cleanup()
