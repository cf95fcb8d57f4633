// The order list: its columns, and searching, filtering, sorting and paging it.

const ROWS_AT_ONCE = 100; // A longer table would take too long to lay out again after each change.
const MOST_ON_PAPER = 13; // columns
const CONTROLS = ["search", "show", "supplier", "when"];
let columns = [];
let shown = []; // The lines that pass the filters, in their order.
let shownTotal = () => "";
let view = { sort: "", descending: false, page: 0 };

// Some letters have no accent that Unicode could take off, and are typed as plain ones all the same.
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const unaccented = (text) =>
  text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[ßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter]);
const wordsOf = (line) => (line.words ??= unaccented([line.item, line.description, line.supplier, line.supplier_code, line.note].join("\n")));

// A column's `value` is what is sorted and copied. One that `follows` is drawn anew when its item changes.
const textColumn = (heading, name) => ({ heading, kind: "t", value: (line) => line[name], show: (line) => line[name] });
const dateColumn = (heading, name) => ({ heading, kind: "d", value: (line) => line[name], show: (line) => dayOf(line[name]) });
const stepColumn = (heading, name) => ({ heading, kind: "n", value: (line) => line[name], show: (line) => fixed(line[name], line.decimals) });
const detailColumn = (heading, name) => ({ ...stepColumn(heading, name), kind: "n detail" });
const ORDER_COLUMN = { heading: "Order", kind: "n o", value: (line) => line.order, show: orderField };

// A note that most items share is said once above the list, so here its first words are enough.
function noteOf(line) {
  const brief = (note) => plan.saidOnce.find((cause) => note.startsWith(cause)) ?? note;
  const note = items[line.position].isFlagged ? line.note : line.note.split("; ").map(brief).join("; ");
  const isUrgent = line.exception && items[line.position].isFlagged;
  return [...changeRemarks(line), note && make("div", { class: isUrgent ? "warning" : "" }, note), line.why_moved && make("div", {}, line.why_moved)];
}

const NOTE_COLUMN = { heading: "Note", kind: "note", value: (line) => line.note, show: noteOf, follows: true };

function listColumns() {
  const varies = (name) => lines.some((line) => line[name] !== lines[0][name]);
  const item = (line) => [make("a", { href: `#item-${line.position}` }, named(line.item)), line.description && make("div", { class: "quiet" }, named(line.description))];
  const packs = (line) => spell(Number(packsOf(line).toFixed(2)));
  const source = (line) => (line.is_transfer ? line.supplied_by : line.supplier);
  return [
    { heading: "Item", kind: "t", value: (line) => line.item, show: item },
    (hasAny("supplier") || hasAny("is_transfer")) && { heading: hasAny("is_transfer") ? "From" : "Supplier", kind: "t", value: source, show: source },
    ORDER_COLUMN,
    hasAny("pack_size") && { heading: "Packs", kind: "n", value: packsOf, show: packs, follows: true },
    hasAny("purchase_unit") && textColumn("Pack", "purchase_unit"),
    hasAny("unit_cost") && { heading: "Value", kind: "n", value: purchaseOf, show: (line) => money(purchaseOf(line)), follows: true },
    "previous_order" in plan.numbers && { heading: "Last time", kind: "n", value: (line) => line.previous_order, show: (line) => spell(line.previous_order) },
    { ...dateColumn("Order on", "order_date"), isShared: !varies("order_date") },
    { ...dateColumn("Arrives", "delivery"), isShared: !varies("delivery") },
    stepColumn("Expected sales", "expected"),
    lines.some((line) => line.now && line.short_before > 0.05 * line.expected) && detailColumn(isBridged(lines) ? "Lost or bridged" : "Lost in the wait", "short_before"),
    hasAny("safety_stock") && detailColumn("Safety stock", "safety_stock"),
    hasAny("stock_counted") && stepColumn("In stock", "stock_counted"),
    hasAny("open_orders_counted") && stepColumn("On order", "open_orders_counted"),
    hasAny("cover_days") && { heading: "Cover", kind: "n span", value: (line) => estimate(coverOf(line)), show: (line) => spellCover(coverOf(line)), follows: true },
    NOTE_COLUMN,
  ].filter(Boolean);
}

function lineRow(line, own) {
  const cells = own.map((column) => {
    if (!column.follows) return cellOf(column, line);
    return live(make("td", { class: column.kind, "data-label": column.heading }), (cell) => fillCell(cell, column, line), bearsOn(line));
  });
  return make("tr", { class: line.exception && items[line.position].isFlagged ? "look" : "" }, ...cells);
}

function fitList() {
  const table = byId("orders");
  table.classList.remove("crowded");
  table.classList.toggle("crowded", table.offsetWidth > table.parentElement.clientWidth + 1);
}

function drawRows(rows = shown.slice(view.page * ROWS_AT_ONCE, (view.page + 1) * ROWS_AT_ONCE)) {
  const table = tableOf(columns.filter((column) => !column.isShared), rows, lineRow);
  byId("orders").tBodies[0].replaceWith(table.tBodies[0]);
  fitList();
  const first = view.page * ROWS_AT_ONCE;
  byId("pages").hidden = shown.length <= ROWS_AT_ONCE;
  byId("page").textContent = `Lines ${spell(first + 1)} to ${spell(Math.min(first + ROWS_AT_ONCE, shown.length))} of ${spell(shown.length)}`;
  byId("earlier").ariaDisabled = view.page === 0;
  byId("later").ariaDisabled = first + ROWS_AT_ONCE >= shown.length;
}

// A line's `exception` is only its weightiest. Its note names the others.
const hasException = (line, kind) => line.exception === kind || (line.exception && `; ${line.note}`.includes(`; ${kind}`));
const FILTERS = { order: (line) => line.order > 0, look: (line) => line.exception && items[line.position].isFlagged, changed: changeOf };

function filtered() {
  const [search, show, supplier, when] = CONTROLS.map((id) => byId(id).value);
  const words = unaccented(search).split(/\s+/).filter(Boolean);
  const passes = show ? (FILTERS[show] ?? ((line) => hasException(line, show))) : () => true;
  const isInTime = (line) => (when === "now" ? line.now : when === "all" || line.order_date === when);
  return lines.filter((line) => isInTime(line) && passes(line) && (!supplier || line.document === supplier) && words.every((word) => wordsOf(line).includes(word)));
}

function sorted(some) {
  const column = columns.find(({ heading }) => heading === view.sort);
  if (!column) return some;
  const compare = column.kind.startsWith("n ") || column.kind === "n" ? (a, b) => a - b : naturally;
  const isBlank = (value) => value === "" || Number.isNaN(value); // Blanks come last either way.
  const order = ([a], [b]) => (isBlank(a) || isBlank(b) ? isBlank(a) - isBlank(b) : (view.descending ? -1 : 1) * compare(a, b));
  return some.map((line) => [column.value(line), line]).sort(order).map(([, line]) => line);
}

function chosenFilters() {
  const chosen = ["show", "supplier"].filter((id) => byId(id).value).map((id) => byId(id).selectedOptions[0].textContent);
  return byId("search").value.trim() ? [...chosen, `matching “${byId("search").value.trim()}”`] : chosen;
}

function drawCount(node) {
  const when = byId("when").hidden ? [] : [byId("when").selectedOptions[0].textContent];
  const chosen = [...when, ...chosenFilters()].join(", ");
  const shared = columns.filter((column) => column.isShared).map((column) => ` ${column.heading} ${column.show(lines[0])}.`);
  node.textContent = `${chosen && `${capitalized(chosen)}: `}${counted(shown.length, "line")}, ${shownTotal()}.${shared.join("")}`;
}

function refresh(page = 0) {
  shown = sorted(filtered());
  shownTotal = unitsAndWorth(shown);
  view.page = Math.max(Math.min(page, Math.ceil(shown.length / ROWS_AT_ONCE) - 1), 0);
  drawRows();
  drawCount(byId("count"));
  for (const header of byId("orders").tHead.rows[0].cells) header.ariaSort = header.textContent !== view.sort ? null : view.descending ? "descending" : "ascending";
  byId("sort").value = view.sort;
  byId("clear").hidden = !chosenFilters().length;
  byId("done").textContent = "";
  stored("sessionStorage", `view ${plan.id}`, { view, controls: CONTROLS.map((id) => byId(id).value) });
  listCards();
}

function sortBy(heading) {
  const isNumber = columns.find((column) => column.heading === heading)?.kind.split(" ").includes("n");
  view = { sort: heading, descending: heading === view.sort ? !view.descending : isNumber };
  refresh();
}

function showOnly(kind) {
  byId("search").value = byId("supplier").value = "";
  byId("show").value = kind;
  if (kind) byId("when").value = "all";
  refresh();
  byId("list").scrollIntoView();
  byId("show").focus();
}

function turnPage(button, step) {
  if (button.ariaDisabled === "true") return;
  refresh(view.page + step);
  byId("list").scrollIntoView();
}

function copyList() {
  const texts = [["Description", "description"], ["Supplier's code", "supplier_code"]].filter(([, name]) => hasAny(name));
  const copied = [columns[0], ...texts.map((pair) => textColumn(...pair)), ...columns.slice(1)];
  const heading = (column) => (column.heading === "Cover" ? `Cover (${plan.dated ? "days" : "periods"})` : column.heading);
  const cells = (line) => copied.map((column) => column.value(line)).map((value) => (Number.isNaN(value) ? "" : value));
  copy([copied.map(heading), ...shown.map(cells)], byId("done"));
}

function startList() {
  columns = listColumns();
  const visible = columns.filter((column) => !column.isShared);
  const sorting = ({ heading, kind }) => ({ kind, heading: make("button", { click: () => sortBy(heading) }, heading) });
  byId("orders").tHead.append(headerRow(visible.map(sorting)));
  byId("orders").classList.toggle("many", visible.length > MOST_ON_PAPER);
  addEventListener("resize", fitList);
  const offer = (id, pairs) => byId(id).append(...pairs.map(([value, words]) => make("option", { value }, words)));
  const distinct = (name) => [...new Set(lines.map((line) => line[name]))];
  offer("sort", visible.map(({ heading }) => [heading, `Sorted by ${heading.toLowerCase()}`]));
  offer("supplier", distinct("document").sort().map((name) => [name, name]));
  offer("when", distinct("order_date").sort(naturally).map((date) => [date, `To order on ${dayOf(date)}`]));
  byId("supplier").hidden = distinct("document").length < 2;
  const kept = stored("sessionStorage", `view ${plan.id}`);
  for (const [k, id] of CONTROLS.entries()) {
    if (kept) byId(id).value = kept.controls[k];
    byId(id).addEventListener(id === "search" ? "input" : "change", () => refresh());
  }
  view = kept?.view ?? view;
  for (const button of document.querySelectorAll("[data-show]")) button.onclick = () => showOnly(button.dataset.show);
  byId("sort").onchange = () => sortBy(byId("sort").value);
  byId("earlier").onclick = () => turnPage(byId("earlier"), -1);
  byId("later").onclick = () => turnPage(byId("later"), 1);
  byId("copy").onclick = copyList;
  byId("download").onclick = () => downloadList(shown, !chosenFilters().length && ["now", "all"].includes(byId("when").value));
  byId("print").onclick = () => {
    document.body.classList.add("list-alone");
    print();
  };
  addEventListener("beforeprint", () => !byId("overview").hidden && drawRows(shown));
  addEventListener("afterprint", () => {
    document.body.classList.remove("list-alone");
    drawRows();
  });
  live(byId("count"), drawCount);
  refresh(view.page);
}
