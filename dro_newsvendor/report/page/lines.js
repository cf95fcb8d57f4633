// The lines of the plan, the buyer's changes to them, and the totals that follow.

let plan; // What line_data.py packs.
let cards; // What packing.py packs: the charts, and each item's numbers.
let lines = [];
let items = []; // Each has its `lines`, the `transfers` that it supplies, and its `position` among the cards.
let steps = []; // The changes that can be undone. Each is a list of [line's number, old order, new order].
let orders; // The lines that go to one supplier on one date, by `orderKey`.
const changedLines = new Set();
let isKept = true;

function readLines() {
  const [numbers, texts] = [plan.numbers, plan.texts].map(Object.entries);
  // Lines that are all copied from one model share their layout in memory, which makes a long list fast.
  const fields = ["number", "order", "fault", "words", ...[...numbers, ...texts].map(([name]) => name)];
  const model = structuredClone(Object.fromEntries(fields.map((name) => [name, null])));
  items = cards.items.map((card, position) => ({ ...card, position, lines: [], transfers: [] }));
  lines = plan.numbers.suggested.map((order, number) => {
    const line = { ...model, number, order: order ?? NaN };
    for (const [name, values] of numbers) line[name] = values[number] ?? NaN;
    for (const [name, { values, codes }] of texts) line[name] = codes[number] < 0 ? "" : values[codes[number]];
    items[line.position].lines.push(line);
    items[items[line.position].warehouse]?.transfers.push(line);
    return line;
  });
  for (const position of plan.flagged) items[position].isFlagged = true;
  orders = Map.groupBy(lines, orderKey);
}

const dayOf = (period) => plan.days[period] ?? "";
const fullDayOf = (period) => plan.fullDays[period] ?? "";
const changeOf = (line) => tidy((line.order || 0) - (line.suggested || 0));
const packsOf = (line) => tidy(line.order / line.pack_size);
const valueOf = (line) => tidy(line.order * line.unit_cost);
const purchaseOf = (line) => (line.is_transfer ? NaN : valueOf(line));
const orderKey = (line) => `${line.placed} ${line.document}`;
const orderWith = (line) => orders.get(orderKey(line));
// A quick supplier's line meets the sales that the slow one's counts as lost.
const isBridged = (some) => some.some((line) => line.note.includes("bridge: "));
const found = {};
const hasAny = (name) => (found[name] ??= lines.some((line) => line[name]));

// Returns a function that gives a total over some lines. It adds them up once, and then only their changes.
function runningTotal(some, perUnit) {
  const members = new Set(some);
  const planned = sum(some, (line) => line.suggested * perUnit(line));
  return () => tidy(planned + sum([...changedLines], (line) => members.has(line) && changeOf(line) * perUnit(line)));
}

const priceOf = (line) => (line.is_transfer ? NaN : line.unit_cost);

// Returns a function that spells how many units some lines come to, and their worth.
function unitsAndWorth(some) {
  const [units, worth] = [() => 1, priceOf].map((perUnit) => runningTotal(some, perUnit));
  return () => `${counted(units(), "unit")}${hasAny("unit_cost") ? `, worth ${money(worth())}` : ""}`;
}

// Returns by how much a supplier's order misses its minimum. An order of nothing misses none.
function belowMinimum(order) {
  const [value, minimum] = [sum(order, valueOf), order.reduce((top, line) => Math.max(top, line.supplier_minimum || 0), 0)];
  return { minimum, missing: value > 0 && minimum - value > 0.005 ? minimum - value : 0 };
}

// A line's remarks follow its own item, and once it is changed, its supplier's or warehouse's total too.
const bearsOn = (line) => (other) => other.position === line.position || (changedLines.has(line) && sharesALimit(line, other));

function sharesALimit(line, other) {
  if (line.is_transfer) return items[line.position].warehouse === items[other.position].warehouse;
  return line.supplier_minimum > 0 && orderWith(line) === orderWith(other);
}

// An element that is `live` is drawn now, and again whenever a line that concerns it changes.
function live(node, draw, concerns = () => true) {
  node.classList.add("live");
  node.follow = (changed) => changed.some(concerns) && draw(node);
  draw(node);
  return node;
}

function setOrders(pairs) {
  for (const [line, order] of pairs) {
    line.order = order ?? NaN;
    changedLines[changeOf(line) ? "add" : "delete"](line);
  }
  isKept = stored("localStorage", `changes ${plan.id}`, steps);
  const changed = pairs.map(([line]) => line);
  for (const node of document.querySelectorAll(".live")) node.follow(changed);
}

// While one field is typed in, its changes are a single step: `continued` is the step that this one replaces.
function change(pairs, continued = null) {
  const before = continued && continued === steps.at(-1) ? steps.pop() : null;
  const step = pairs.map(([line, order], k) => [line.number, before ? before[k][1] : line.order, order]);
  if (step.some(([, old, order]) => !Object.is(old, order))) steps.push(step);
  setOrders(pairs);
  return step;
}

const undo = () => steps.length && setOrders(steps.pop().map(([number, old]) => [lines[number], old]));
const restore = (some) => change(some.filter(changeOf).map((line) => [line, line.suggested]));

// Takes up the changes that this browser has kept, from before a reload or from another tab.
function loadChanges() {
  steps = stored("localStorage", `changes ${plan.id}`) ?? [];
  const kept = new Map([...changedLines].map((line) => [line, line.suggested]));
  for (const [number, , order] of steps.flat()) kept.set(lines[number], order);
  if (kept.size) setOrders([...kept]);
}
