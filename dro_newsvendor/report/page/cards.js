// The items' cards: an order's arithmetic, every order of a longer plan, and the plots.

const CARDS_AT_ONCE = 10;
// Each step of arithmetic.py, with its sign, its name, and its name where it is negative.
const STEPS = [
  ["expected", 1, "Expected sales"],
  ["short_before", -1, "Lost before the delivery"],
  ["safety_stock", 1, "Safety stock", "Not worth stocking"],
  ["stock_counted", -1, "In stock", "Owed to customers"],
  ["open_orders_counted", -1, "On order"],
  ["spare", 1, "More than is needed"],
  ["rounding", 1, "Rounding"],
  ["adjustment", 1, "Adjustment"],
];

function signed(line, [name, sign]) {
  const value = sign * line[name];
  if (name === "expected" || !value) return fixed(value, line.decimals);
  return `${value < 0 ? "−" : "+"}${fixed(Math.abs(value), line.decimals)}`;
}

function working(item) {
  const line = item.lines[0];
  const row = (kind, name, remark, value) =>
    make("tr", { class: kind }, make("th", { scope: "row" }, name, remark && make("span", { class: "quiet" }, ` ${remark}`)), make("td", { class: "n" }, value));
  const used = Number.isNaN(line.expected) ? [] : STEPS.filter(([name]) => line[name] || name === "expected");
  const dates = `placed ${dayOf(line.order_date)}${line.delivery === line.order_date ? "" : `, to arrive ${dayOf(line.delivery)}`}`;
  const table = make(
    "table",
    { class: "sum" },
    ...used.map((step) => row("step", (line[step[0]] < 0 && step[3]) || step[2], item.remarks[step[0]], signed(line, step))),
    row("result", "The plan's order", dates, fixed(line.suggested, line.decimals) || "none"),
    row("yours", "Your order", "", orderField(line)),
  );
  const facts = () =>
    [
      line.pack_size > 1 && `${counted(Number(packsOf(line).toFixed(2)) || 0, "pack")} of ${spell(line.pack_size)}.`,
      line.order > 0 && purchaseOf(line) >= 0 && `Worth ${money(valueOf(line))}.`,
      coverOf(line) >= 0 && `Cover: ${spellCover(coverOf(line))}.`,
      item.transfers.length > 0 && "Its expected sales are what the places that it supplies will ask for.",
      line.runs_out && `Present stock runs out: ${dayOf(line.runs_out)}.`,
      line.supplier_safety_stock > 0 && `Of the safety stock, ${fixed(line.supplier_safety_stock, line.decimals)} is for late deliveries.`,
      line.pooling_saves > 0 && `Holding the stock here for all stores saves ${fixed(line.pooling_saves, line.decimals)} units.`,
      line.used_by && `Used by ${line.used_by}.`,
      line.previous_sales >= 0 && `The last list expected ${fixed(line.previous_forecast, line.decimals)} by now, and ${spell(line.previous_sales)} sold.`,
    ].filter(Boolean);
  const draw = (node) => node.replaceChildren(...[...changeRemarks(line), make("p", { class: "quiet" }, facts().join(" "))].filter(Boolean));
  return make("div", { class: "working" }, table, live(make("div"), draw, bearsOn(line)));
}

function everyOrder(item) {
  const used = STEPS.filter(([name]) => item.lines.some((line) => line[name]));
  const headingOf = ([name, , words]) => (name === "short_before" && isBridged(item.lines) ? "Lost or bridged before the delivery" : words);
  const own = [
    dateColumn("Order on", "order_date"),
    dateColumn("Arrives", "delivery"),
    item.lines.some((line) => line.supplier !== item.lines[0].supplier) && textColumn("Supplier", "supplier"),
    ...used.map((step) => ({ heading: headingOf(step), kind: "n", show: (line) => signed(line, step) })),
    stepColumn("The plan's order", "suggested"),
    { ...ORDER_COLUMN, heading: "Your order" },
    NOTE_COLUMN,
  ].filter(Boolean);
  const caption = "Every order. A later one counts the stock and the open orders that the plan expects by then.";
  const table = tableOf(own, item.lines, lineRow);
  // The name is among the headings, so that it is printed on every sheet that the table runs over.
  table.tHead.prepend(make("tr", { class: "on-paper" }, make("th", { colspan: own.length }, named(item.lines[0].item))));
  return make("div", { class: "wide every" }, make("p", { class: "quiet" }, caption), table);
}

function historySeries(item) {
  const series = parsed(item.series.history);
  const past = cards.charts.history.axis.at.length - cards.charts.stock.axis.at.length;
  for (const line of item.lines.filter(changeOf)) {
    const each = tidy((line.order || 0) / (line.ends - line.starts + 1));
    const last = Math.min(past + line.ends, cards.charts.history.axis.at.length - 1);
    series.next ??= [];
    for (let place = past + line.starts; place <= last; place++) series.next[place] = each;
    series.top = [Math.max(series.top[0], ...topOf([each]))];
  }
  return series;
}

// The curve reaches as far as the buyer's order, wherever that lies.
function costSeries(item) {
  const line = item.lines[0];
  if (item.measure === "units" || !item.curves.length || Number.isNaN(line.suggested)) return {};
  const [known, marked] = [parsed(item.curves[0]).x, [line.suggested, line.order || 0]];
  const ends = [...cards.plotted.map((point) => known[point]), ...marked];
  const inView = known.filter((order) => order >= Math.min(...ends) && order <= Math.max(...ends));
  const x = [...new Set([...inView, ...marked])].sort((a, b) => a - b);
  const cost = x.map((order) => estimate(costAt(line, order)));
  const only = (order) => cost.map((value, k) => (x[k] === order ? value : NaN));
  return { x, cost, at: only(line.suggested), yours: only(changeOf(line) ? line.order : NaN), top: topOf(cost) };
}

function card(item) {
  const line = item.lines[0];
  const plot = (name, series) => {
    const draw = (node) => node.replaceChildren(figure(cards.charts[name], series(item)));
    return live(make("div", { class: name }), draw, (other) => [other.position, items[other.position].warehouse].includes(item.position));
  };
  const fixedPlot = (name) => make("div", { class: name }, figure(cards.charts[name], parsed(item.series[name])));
  const about = [line.description, line.is_transfer ? `from ${line.supplied_by}` : line.supplier].filter(Boolean).join(", ");
  const article = make(
    "article",
    {},
    make("h3", { tabindex: -1 }, named(line.item), " ", make("bdi", { class: "quiet" }, about)),
    line.note && make("p", { class: line.exception ? "warning" : "" }, `${capitalized(line.note)}.`),
    line.why_moved && make("p", {}, `${capitalized(line.why_moved)}.`),
    make(
      "div",
      { class: "plots" },
      working(item),
      make("div", { class: "past" }, plot("history", historySeries), fixedPlot("effects")),
      item.lines.length > 1 && everyOrder(item),
      plot("stock", stockSeries),
      plot("cost", costSeries),
      fixedPlot("sets"),
    ),
    item.tested && make("p", { class: "quiet" }, item.tested),
  );
  return Object.assign(article, { item });
}

const shownItems = () => [...new Set(shown.map((line) => items[line.position]))];

function addCards() {
  const [list, all] = [byId("cards"), shownItems()];
  const before = list.children.length;
  list.append(...all.slice(before, before + CARDS_AT_ONCE).map(card));
  countCards();
  return list.children[before];
}

function countCards() {
  const [drawn, all] = [byId("cards").children.length, shownItems().length];
  byId("more").hidden = drawn === all;
  byId("carded").textContent = drawn === all ? "" : `Cards of ${spell(drawn)} of the ${spell(all)} items in the list.`;
}

// A card takes long to draw, so those that stay in the list are kept.
function listCards() {
  const [list, wanted] = [byId("cards"), shownItems().slice(0, CARDS_AT_ONCE)];
  const drawn = new Map([...list.children].map((node) => [node.item, node]));
  for (const [item, node] of drawn) if (!wanted.includes(item)) node.remove();
  for (const [place, item] of wanted.entries()) {
    if (list.children[place]?.item !== item) list.insertBefore(drawn.get(item) ?? card(item), list.children[place] ?? null);
  }
  countCards();
}
