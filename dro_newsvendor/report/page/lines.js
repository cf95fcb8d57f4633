// The lines of the plan, the buyer's changes to them, and the totals that follow.

let plan; // What line_data.py packs.
let cards; // What packing.py packs: the charts, and each item's numbers.
let lines = [];
let items = []; // Each has its `lines`, and its `position` among the cards.
let steps = []; // The changes that can be undone. Each is a list of [line's number, old order, new order].
let isKept = true;

function readLines() {
  lines = plan.numbers.suggested.map((_, number) => ({ number }));
  for (const [name, values] of Object.entries(plan.numbers)) for (const line of lines) line[name] = values[line.number] ?? NaN;
  for (const [name, { values, codes }] of Object.entries(plan.texts)) for (const line of lines) line[name] = values[codes[line.number]] ?? "";
  items = cards.items.map((card, position) => ({ ...card, position, lines: [] }));
  for (const line of lines) {
    line.order = line.suggested;
    items[line.position].lines.push(line);
  }
  for (const position of plan.flagged) items[position].isFlagged = true;
}

const dayOf = (period) => plan.days[period]?.[0] ?? "";
const fullDayOf = (period) => plan.days[period]?.[1] ?? "";
const changeOf = (line) => tidy((line.order || 0) - (line.suggested || 0));
const packsOf = (line) => tidy(line.order / line.pack_size);
const valueOf = (line) => tidy(line.order * line.unit_cost);
const purchaseOf = (line) => (line.is_transfer ? NaN : valueOf(line));
const hasAny = (name) => lines.some((line) => line[name]);

// Returns by how much a supplier's order misses its minimum. An order of nothing misses none.
function belowMinimum(order) {
  const [value, minimum] = [sum(order, valueOf), order.reduce((top, line) => Math.max(top, line.supplier_minimum || 0), 0)];
  return { minimum, missing: value > 0 && minimum - value > 0.005 ? minimum - value : 0 };
}

const orderWith = (line) => lines.filter((other) => other.document === line.document && other.order_date === line.order_date);

// An element that is `live` is drawn now, and again whenever a line that concerns it changes.
function live(node, draw, concerns = () => true) {
  node.classList.add("live");
  node.follow = (changed) => changed.some(concerns) && draw(node);
  draw(node);
  return node;
}

function setOrders(pairs) {
  for (const [line, order] of pairs) line.order = order ?? NaN;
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
  const orders = new Map(lines.filter(changeOf).map((line) => [line, line.suggested]));
  for (const [number, , order] of steps.flat()) orders.set(lines[number], order);
  if (orders.size) setOrders([...orders]);
}
