// What all parts of the page use: making elements, and spelling numbers.

const SVG_TAGS = ["svg", "g", "path", "rect", "text"];
const byId = (id) => document.getElementById(id);

// Children that are strings become text nodes, which is the only way in which users' text enters the page.
// An attribute that is a function handles the event of its name.
function make(tag, attributes = {}, ...children) {
  const drawn = SVG_TAGS.includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

const numberFormats = [];
function fixed(value, decimals) {
  numberFormats[decimals] ??= new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return Number.isFinite(value) ? numberFormats[decimals].format(value + 0 || 0) : "";
}

const exactFormat = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const spell = (value) => (Number.isFinite(value) ? exactFormat.format(value) : "");
const money = (value) => fixed(value, 2);
const tidy = (value) => Math.round(value * 1e6) / 1e6 + 0;
const counted = (count, noun) => `${spell(count)} ${noun}${count === 1 ? "" : "s"}`;
const sum = (values, measure) => tidy(values.reduce((total, one) => total + (measure(one) || 0), 0));
const capitalized = (text) => text && text[0].toUpperCase() + text.slice(1);
const naturally = new Intl.Collator(undefined, { numeric: true }).compare;
const named = (text) => make("bdi", {}, text);

function parsed(series = {}) {
  const numbers = (text) => text.split(",").map((part) => (part === "" ? NaN : Number(part)));
  return Object.fromEntries(Object.entries(series).map(([name, text]) => [name, numbers(text)]));
}

// A column has a heading, a `kind` of CSS classes, and `show`, which gives a row's text or nodes.
const headerRow = (columns) => make("tr", {}, ...columns.map(({ heading, kind }) => make("th", { scope: "col", class: kind }, heading)));

// On a phone a cell shows its heading as a label. An invisible filler after a number lines up the decimals.
function fillCell(cell, column, row) {
  const shown = column.show(row);
  cell.replaceChildren(...[shown].flat().filter(Boolean));
  if (!column.decimals || typeof shown !== "string") return cell;
  const own = shown.split(".")[1]?.length ?? 0;
  cell.dataset.filler = (own ? "" : ".") + "0".repeat(Math.max(column.decimals - own, 0));
  return cell;
}

const cellOf = (column, row) => fillCell(make("td", { class: column.kind, "data-label": column.heading }), column, row);

function aligned(columns, rows) {
  const most = (column) => rows.reduce((top, row) => Math.max(top, column.show(row).split(".")[1]?.length ?? 0), 0);
  return columns.map((column) => (["n", "n detail"].includes(column.kind) ? { ...column, decimals: most(column) } : column));
}

function tableOf(columns, rows, rowOf = (row, own) => make("tr", {}, ...own.map((column) => cellOf(column, row)))) {
  const [own, body] = [aligned(columns, rows), make("tbody")];
  for (const row of rows) body.append(rowOf(row, own));
  return make("table", {}, make("thead", {}, headerRow(own)), body);
}

// A browser may refuse a page any storage, as it does in a notebook's frame.
function stored(area, key, value) {
  try {
    if (value === undefined) return JSON.parse(window[area].getItem(key));
    window[area].setItem(key, JSON.stringify(value));
    return true;
  } catch {
    return null;
  }
}
