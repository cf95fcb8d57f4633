// Each supplier's order as a document of its own, the files for stock systems, and the money by period.

let documents = []; // Each has a `name`, and the `lines` that are to be ordered now or could be.

const orderedIn = (some) => some.filter((line) => line.order > 0);
const fileName = (...names) => [...names.filter(Boolean).map((name) => plan.fileStems[name] ?? name), plan.start].join(" ");

// A picking list is for the business's own people, and needs no prices.
function documentLayout(order) {
  const hidden = order.lines[0].is_transfer ? ["unit_cost", "value", "supplier_code"] : [];
  const shown = Object.entries(plan.layouts.csv.lines).filter(([, name]) => !hidden.includes(name));
  return { ...plan.layouts.csv, lines: Object.fromEntries(shown) };
}

function documentTitle(order) {
  if (order.lines[0].is_transfer) return `Picking list: ${order.name}`;
  return order.lines[0].supplier ? `Purchase order: ${order.name}` : "Purchase order";
}

function documentView(order) {
  const [own, layout] = [orderedIn(order.lines), documentLayout(order)];
  const heading = make("h1", { tabindex: -1 }, named(documentTitle(order)));
  if (!own.length) return [heading, make("p", {}, "There is nothing to order now.")];
  const dates = ["Order on", "Delivery"].filter((header) => own.every((line) => line[layout.lines[header]] === own[0][layout.lines[header]]));
  const price = (value) => (tidy(value * 100) % 1 ? spell(value) : money(value));
  const column = (heading) => {
    const name = layout.lines[heading];
    const spelled = { order_date: fullDayOf, delivery: fullDayOf, value: money, unit_cost: price }[name] ?? ((value) => (typeof value === "string" ? value : spell(value)));
    const kind = spelled === fullDayOf ? "d" : name in plan.texts ? "t" : "n";
    return { heading, kind, show: (line) => spelled(fieldOf(line, name)) };
  };
  const shownColumns = laidOut(own, layout)[0].filter((header) => !dates.includes(header)).map(column);
  const table = tableOf(shownColumns, own);
  const totals = { Item: "Total", Quantity: spell(sum(own, (line) => line.order)), Value: money(sum(own, valueOf)) };
  const total = aligned(shownColumns, own).map((one) => cellOf({ ...one, show: () => totals[one.heading] ?? "" }));
  table.append(make("tfoot", {}, make("tr", { class: "o" }, ...total)));
  const unpriced = shownColumns.some((one) => one.heading === "Value") && own.filter((line) => Number.isNaN(line.unit_cost)).length;
  return [
    heading,
    make("dl", {}, ...dates.flatMap((header) => [make("dt", {}, header), make("dd", {}, fullDayOf(own[0][layout.lines[header]]))])),
    table,
    unpriced ? make("p", { class: "quiet" }, `The total value leaves out ${counted(unpriced, "line")} without a cost.`) : "",
  ];
}

// Returns why a stock system would reject the lines, if it would.
function rejection(own, layout) {
  if (!own.length) return "There is nothing to order now.";
  if (!Object.keys(layout.head).length) return layout.title === "Shopify" && own.some((line) => line.order % 1) && "Shopify takes only whole quantities.";
  if (!plan.dated) return `${layout.title} needs dates, and this plan has numbered periods.`;
  return own.some((line) => !line.supplier) && `${layout.title} needs a supplier for every order. Add them to the item table.`;
}

function downloadOrders(some, layout, name, status) {
  const own = orderedIn(some);
  status.textContent = rejection(own, layout) || "";
  if (status.textContent) return;
  if (layout.title === "CSV") return download(laidOut(own, layout), fileName(name));
  // A file without a head is a single purchase order, which is delivered to one place.
  for (const [place, part] of Map.groupBy(own, (line) => (Object.keys(layout.head).length ? "" : line.place))) {
    download(laidOut(part, layout), fileName(name, place, layout.title), { forExcel: false });
  }
}

function openDocument(order) {
  const status = byId("sent");
  const layout = () => (byId("layout").value === "csv" ? documentLayout(order) : plan.layouts[byId("layout").value]);
  byId("document").replaceChildren(live(make("div"), (node) => node.replaceChildren(...documentView(order))));
  byId("layout").hidden = Boolean(order.lines[0].is_transfer);
  if (byId("layout").hidden) byId("layout").value = "csv";
  byId("copy-order").onclick = () => copy(laidOut(orderedIn(order.lines), documentLayout(order)), status);
  byId("download-order").onclick = () => downloadOrders(order.lines, layout(), order.name, status);
  status.textContent = "";
  document.title = fileName(order.name); // A browser names a printed file after the title.
}

function minimumRemark(order) {
  const { minimum, missing } = belowMinimum(order.lines);
  if (missing) return make("b", { class: "warning" }, `${money(missing)} below ${money(minimum)}`);
  return minimum ? `${money(minimum)}${sum(order.lines, valueOf) ? ", reached" : ""}` : "";
}

function drawSuppliers() {
  const link = (order) => make("a", { href: `#order-${documents.indexOf(order)}` }, named(order.name));
  const arrives = (order) => {
    const dates = [...new Set(orderedIn(order.lines).map((line) => line.delivery))];
    dates.sort(naturally);
    return [...new Set([dates[0], dates.at(-1)].map(dayOf))].join(" to ");
  };
  const own = [
    { heading: hasAny("is_transfer") ? "Order or picking list" : hasAny("supplier") ? "Supplier" : "Document", kind: "t", show: link },
    { heading: "Lines", kind: "n", show: (order) => spell(orderedIn(order.lines).length) },
    hasAny("unit_cost") && { heading: "Value", kind: "n", show: (order) => (order.lines[0].is_transfer ? "" : money(sum(order.lines, valueOf))) },
    hasAny("supplier_minimum") && { heading: "Minimum", kind: "d", show: minimumRemark },
    { heading: "Arrives", kind: "d", show: arrives },
  ].filter(Boolean);
  const row = (order, shownColumns) => {
    const cells = shownColumns.map((column) => cellOf(column, order));
    const draw = (node) => {
      cells.slice(1).forEach((cell, k) => fillCell(cell, shownColumns[k + 1], order));
      node.hidden = order.name === "No supplier" && !orderedIn(order.lines).length;
    };
    return live(make("tr", {}, ...cells), draw, (line) => line.now && line.document === order.name);
  };
  byId("suppliers").replaceChildren(tableOf(own, documents, row));
}

function drawMoney(node, planned) {
  const [purchases, stock] = [planned.slice(0, cards.stockValue.length), [...cards.stockValue]];
  for (const line of changedLines) purchases[line.placed] += changeOf(line) * priceOf(line) || 0;
  for (const item of new Set([...changedLines].flatMap(({ position }) => [items[position], items[items[position].warehouse] ?? []].flat()))) {
    const added = addedStock(item);
    for (const period of stock.keys()) stock[period] += (added[period] ?? added.at(-1)) * item.lines[0].unit_cost || 0;
  }
  const own = [
    { heading: "Period", kind: "t", show: (period) => dayOf(plan.coming[period]) },
    { heading: "Purchases", kind: "n", show: (period) => money(purchases[period]) },
    { heading: "Stock value", kind: "n", show: (period) => money(stock[period]) },
  ];
  const table = tableOf(own, [...stock.keys()]);
  const totals = ["Total", money(sum(purchases, Number)), ""];
  table.append(make("tfoot", {}, make("tr", { class: "o" }, ...own.map((column, k) => cellOf({ ...column, show: () => totals[k] })))));
  const series = { purchases: purchases.map(estimate), stock: stock.map(estimate), top: topOf(purchases, stock) };
  node.replaceChildren(table, figure(cards.charts.money, series));
}

function startSending() {
  const groups = Map.groupBy(lines.filter((line) => line.now), (line) => line.document);
  documents = [...groups].map(([name, own]) => ({ name, lines: own }));
  documents.sort((a, b) => a.lines[0].is_transfer - b.lines[0].is_transfer || a.name.localeCompare(b.name));
  drawSuppliers();
  const purchases = plan.coming.map(() => 0);
  for (const line of lines) purchases[line.placed] += line.suggested * priceOf(line) || 0;
  if (byId("money")) live(byId("money"), (node) => drawMoney(node, purchases));
  byId("download-all").onclick = () => downloadList(lines, true);
  byId("print-order").onclick = () => print();
  const bought = lines.filter((line) => line.now && !line.is_transfer);
  for (const button of document.querySelectorAll("[data-layout]")) {
    button.onclick = () => downloadOrders(bought, plan.layouts[button.dataset.layout], "", byId("exported"));
  }
}
