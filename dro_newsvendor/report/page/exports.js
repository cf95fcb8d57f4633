// Copying, downloading and printing. A table is a list of rows, of which the first has the headings.

// These columns are worked out from the order as it now stands. purchases.py explains them.
const unitsBought = (line) => (line.purchase_unit && line.pack_size > 0 ? line.pack_size : 1);
const DERIVED = {
  packs: packsOf,
  value: purchaseOf,
  bought: (line) => tidy(line.order / unitsBought(line)),
  price: (line) => tidy(line.unit_cost * unitsBought(line)),
  demand_to_cover: (line) => tidy(line.expected - line.short_before),
};

function fieldOf(line, name) {
  const value = DERIVED[name] ? DERIVED[name](line) : line[name];
  return value === undefined || Number.isNaN(value) ? "" : value;
}

// An apostrophe keeps a spreadsheet from running a name as a formula.
function delimited(table, separator) {
  const field = (value) => {
    const text = typeof value === "string" && /^('*\s*[-=+@]|'+0\d+$)/.test(value) ? `'${value}` : String(value);
    return text.includes(separator) || /["\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return table.map((cells) => `${cells.map(field).join(separator)}\r\n`).join("");
}

// A spreadsheet or an email takes this form. Its cells are marked as text, so that 00417 keeps its zeros.
function asMarkup(table) {
  const text = { style: "mso-number-format:'\\@'", sdnum: "1033;0;@" };
  const copy = make("table");
  for (const cells of table) copy.append(make("tr", {}, ...cells.map((value) => make("td", typeof value === "string" ? text : {}, String(value)))));
  return copy.outerHTML;
}

async function copy(table, status) {
  try {
    await navigator.clipboard.write([new ClipboardItem({ "text/plain": delimited(table, "\t"), "text/html": asMarkup(table) })]);
    status.textContent = `Copied ${counted(table.length - 1, "line")}.`;
  } catch {
    status.textContent = "The browser did not allow copying. Download the list instead.";
  }
}

// Excel reads a file as UTF-8 only if it starts with a byte order mark, which an importer may not expect.
function download(table, name, { forExcel = true } = {}) {
  const href = URL.createObjectURL(new Blob([forExcel ? "\ufeff" : "", delimited(table, ",")], { type: "text/csv" }));
  make("a", { href, download: `${name.replaceAll(":", " ")}.csv` }).click();
}

// The list has the plan's own columns, so that the next plan and the command `send` can read it.
function downloadList(some, isWhole) {
  const table = [plan.downloaded, ...some.map((line) => plan.downloaded.map((name) => fieldOf(line, name)))];
  download(table, `orders-${plan.start}${isWhole ? "" : "-part"}`);
}

// This does what `laid_out` does in purchases.py.
function laidOut(some, layout) {
  const heads = Object.values(layout.head);
  const isShown = (name) => !layout.optional.includes(name) || some.some((line) => fieldOf(line, name) !== "");
  const columns = Object.entries({ ...layout.head, ...layout.lines }).filter(([, name]) => isShown(name));
  const orders = [...Map.groupBy(some, (line) => heads.map((name) => line[name]).join("\0"))].sort(([a], [b]) => (a < b ? -1 : 1));
  const cell = (line, [header, name], isFirst) => {
    if (header in layout.head && !isFirst) return "";
    return ["order_date", "delivery"].includes(name) ? line[name] + layout.time_of_day : fieldOf(line, name);
  };
  const rows = orders.flatMap(([, own]) => own.map((line, k) => columns.map((column) => cell(line, column, k === 0))));
  return [columns.map(([header]) => header), ...rows];
}
