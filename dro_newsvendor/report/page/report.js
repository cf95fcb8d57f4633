"use strict";
// Sorts and searches the order list, and draws the plots of the items in view.
// Users' text only ever enters the page as text nodes.

const CARDS_AT_ONCE = 12;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const table = byId("orders");
const rows = [...table.tBodies[0].rows].map((element, position) => {
  const cells = [...element.cells].map((cell) => cell.textContent);
  const [name, model, note] = [cells[0], ...cells.slice(-2)];
  return { element, cells, name, model, note, position, words: `${name}\n${note}`.toLowerCase() };
});
let sorted = rows;
let carded = [];

const numbers = (text) => text.split(",").map((part) => (part === "" ? NaN : Number(part)));
const spell = (value) => value.toLocaleString("en", Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : {});

function make(tag, attributes, ...children) {
  const drawn = ["svg", "path", "text", "title"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function roundTicks(low, high) {
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
  return values.map((value) => [value, value.toLocaleString("en", { maximumSignificantDigits: 9 })]);
}

const MARKS = { diamond: "m-5 0l5 5l5-5l-5-5z", cross: "m-3-3l6 6m0-6l-6 6" };

// A series is { name, colour, points: [[x, y]] }, drawn as a line (with optional dashes) or with a mark.
function trace(series, points) {
  const d = points.map(([x, y], k) => `${series.mark || !k ? "M" : "L"}${x} ${y}${MARKS[series.mark] ?? "h0"}`);
  return make("path", {
    d: d.join(""),
    fill: series.mark === "diamond" ? series.colour : "none",
    stroke: series.colour,
    "stroke-width": series.width ?? 1.6,
    "stroke-linecap": "round",
    "stroke-linejoin": "round",
    "stroke-dasharray": series.dashes?.map((length) => 1.6 * length).join(" ") ?? "none",
  });
}

function plot(caption, width, [low, high], xTicks, allSeries) {
  const [height, bottom] = [190, 168];
  const series = allSeries
    .map((one) => ({ ...one, points: one.points.filter((point) => point.every(Number.isFinite)) }))
    .filter((one) => one.points.length);
  const top = 1.06 * Math.max(0, ...series.flatMap((one) => one.points.map(([, y]) => y))) || 1;
  const yTicks = roundTicks(0, top);
  const left = 10 + 6.5 * Math.max(...yTicks.map(([, label]) => label.length));
  const across = (x) => left + 4 + ((x - low) / (high - low)) * (width - left - 20);
  const up = (y) => bottom - (y / top) * (bottom - 8);
  const svg = make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" }, make("title", {}, caption));
  for (const [y, label] of yTicks) {
    svg.append(make("path", { d: `M${left} ${up(y)}H${width}`, stroke: y ? "#edf0f3" : "#9aa5b1" }));
    svg.append(make("text", { x: left - 5, y: up(y) + 4, "text-anchor": "end" }, label));
  }
  for (const [x, label, anchor] of xTicks) {
    svg.append(make("text", { x: across(x), y: height - 6, "text-anchor": anchor ?? "middle" }, label));
  }
  const legend = make("div", { class: "legend" });
  for (const one of series) {
    svg.append(trace(one, one.points.map(([x, y]) => [across(x), up(y)])));
    const sample = trace(one, one.mark ? [[9, 6]] : [[1, 6], [17, 6]]);
    legend.append(make("span", {}, make("svg", { width: 21, height: 11 }, sample), one.name));
  }
  return make("figure", {}, make("figcaption", {}, caption), svg, legend);
}

function historyPlot(item) {
  const [sales, next, last] = [numbers(item.sales), numbers(item.next), data.periods.length - 1];
  const along = (values, first = 0) => values.map((value, k) => [first + k, value]);
  const kind = item.plain ? "order" : "stock";
  const ticks = [[0, data.periods[0], "start"], [last, data.periods[last], "end"]].slice(0, last ? 2 : 1);
  if (last > 8) ticks.push([last >> 1, data.periods[last >> 1]]);
  return plot(`Sales and ${kind}s per ${data.unit}`, 460, [0, last + next.length], ticks, [
    { name: "sales", colour: data.colours.demand, width: 1, points: along(sales) },
    { name: `${kind}, replayed`, colour: data.colours.plan, points: along(numbers(item.past)) },
    { name: "sold out", colour: "#000", width: 1, mark: "cross", points: along(sales).filter(([k]) => item.out[k] === "1") },
    { name: `next ${kind}`, colour: data.colours.next, mark: "diamond", points: along(next, last + 1) },
  ]);
}

function setsPlot(item) {
  const [orders, count] = [numbers(item.sets), data.ratios.length];
  const series = data.sets.map((set, row) => ({ ...set, points: data.ratios.map((_, k) => [k, orders[row * count + k]]) }));
  return plot("Order by critical ratio", 290, [0, count - 1], data.ratios.map((ratio, k) => [k, String(ratio)]), series);
}

function costPlot(item) {
  const [, order, cost, low, high] = numbers(item.at);
  const curve = numbers(item.curve).map((value, k, all) => [low + ((high - low) * k) / (all.length - 1), value]);
  const points = [...curve, [order, cost]].sort(([a], [b]) => a - b);
  return plot("Worst-case cost by order", 290, [low, high], roundTicks(low, high), [
    { name: "worst case", colour: data.colours.plan, points },
    { name: `order of ${spell(order)}`, colour: data.colours.next, mark: "diamond", points: [[order, cost]] },
  ]);
}

function card(row) {
  const item = data.items[row.position];
  const [ratio] = numbers(item.at);
  const facts = [`Set ${row.model}`, Number.isNaN(ratio) ? "" : `critical ratio ${spell(ratio)}`, row.note];
  return make(
    "article",
    {},
    make("h3", {}, row.name),
    make("p", { class: "quiet" }, facts.filter(Boolean).join("; ")),
    make("div", { class: "plots" }, historyPlot(item), setsPlot(item), costPlot(item)),
  );
}

function addCards() {
  const cards = byId("cards");
  cards.append(...carded.slice(cards.children.length, cards.children.length + CARDS_AT_ONCE).map(card));
  const all = cards.children.length === carded.length;
  byId("more").hidden = all;
  byId("shown").textContent = all ? "" : `Plots of ${cards.children.length} of ${spell(carded.length)} items.`;
}

function showCards(chosen) {
  carded = chosen;
  byId("cards").replaceChildren();
  addCards();
}

function matching() {
  const words = byId("search").value.trim().toLowerCase();
  return sorted.filter((row) => row.words.includes(words) && (row.note || !byId("flagged").checked));
}

function refresh() {
  const found = matching();
  const body = make("tbody", {});
  table.tBodies[0].replaceWith(body);
  for (const row of found) body.append(row.element);
  byId("count").textContent = found.length < rows.length ? `${spell(found.length)} of ${spell(rows.length)} items` : "";
  showCards(found);
}

function sortBy(header) {
  const numeric = header.classList.contains("n");
  const was = header.getAttribute("aria-sort");
  const sign = (was ? was === "ascending" : numeric) ? -1 : 1;
  for (const cell of header.parentElement.cells) cell.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const value = (text) => Number(text.replaceAll(",", ""));
  const compare = numeric ? (a, b) => value(a) - value(b) : new Intl.Collator(undefined, { numeric: true }).compare;
  sorted = [...sorted].sort((first, second) => {
    const [a, b] = [first.cells[header.cellIndex], second.cells[header.cellIndex]];
    return a && b ? sign * compare(a, b) : !a - !b; // blanks come last either way
  });
  refresh();
}

function jumpTo(row) {
  showCards([row, ...matching().filter((other) => other !== row)]);
  byId("details").scrollIntoView();
}

table.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sortBy(target.closest("th"));
  else if (target.closest("button")) jumpTo(rows.find((row) => row.element === target.closest("tr")));
});
byId("look").addEventListener("click", ({ target }) => {
  if (target.dataset.item) jumpTo(rows[target.dataset.item]);
  if (target.dataset.search) {
    byId("search").value = target.dataset.search;
    refresh();
  }
});
byId("search").addEventListener("input", refresh);
byId("flagged").addEventListener("change", refresh);
byId("more").addEventListener("click", addCards);
showCards(matching());
