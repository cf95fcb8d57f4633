// The order list: searching, filtering and sorting it, and copying, downloading and printing what it shows.

const byId = (id) => document.getElementById(id);
const table = byId("orders");
const headers = [...table.tHead.rows[0].cells];
const isNumeric = headers.map((header) => header.classList.contains("n"));

// Some letters have no accent that Unicode could take off, and are typed as plain ones all the same.
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const unaccented = (text) =>
  text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[ßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter]);

// A cell's `data-v` is its value where the page spells that for people, as it does dates.
const valueOf = (cell, column) => cell.dataset.v ?? (isNumeric[column] ? cell.textContent.replaceAll(",", "") : cell.textContent);

const rows = [...table.tBodies[0].rows].map((element, position) => {
  const values = [...element.cells].map(valueOf);
  const words = unaccented(values.filter((_, column) => headers[column].classList.contains("t")).join("\n"));
  return { element, position, values, words, groups: element.dataset.g.split(" ") };
});
let sorted = rows;
let shown = rows;

function totals() {
  const total = (kind) => {
    const columns = headers.filter((header) => header.classList.contains(kind)).map((header) => header.cellIndex);
    return shown.reduce((sum, row) => columns.reduce((part, column) => part + Number(row.values[column]), sum), 0);
  };
  const worth = total("v").toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
  return `They come to ${spell(total("o"))} units${total("v") ? `, worth ${worth}` : ""}.`;
}

function refresh() {
  const words = unaccented(byId("search").value).split(/\s+/);
  const filters = [...document.querySelectorAll("#list select")].filter((select) => select.value);
  shown = sorted.filter(
    (row) => words.every((word) => row.words.includes(word)) && filters.every(({ value }) => row.groups.includes(value)),
  );
  const body = make("tbody", {});
  table.tBodies[0].replaceWith(body);
  for (const row of shown) body.append(row.element);
  const chosen = filters.map((select) => select.selectedOptions[0].textContent);
  if (byId("search").value.trim()) chosen.push(`matching “${byId("search").value.trim()}”`);
  const count = `${spell(shown.length)} of ${spell(rows.length)} items: ${chosen.join(", ")}. ${totals()}`;
  byId("count").textContent = chosen.length ? count : "";
  byId("clear").hidden = !chosen.length;
  byId("done").textContent = "";
  table.dispatchEvent(new Event("listed"));
}

function showOnly(group) {
  for (const control of document.querySelectorAll("#search, #list select")) control.value = "";
  byId("show").value = group;
  refresh();
}

function sortBy(header) {
  const column = header.cellIndex;
  const was = header.getAttribute("aria-sort");
  const sign = (was ? was === "ascending" : isNumeric[column]) ? -1 : 1;
  for (const other of headers) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = isNumeric[column] ? (a, b) => a - b : new Intl.Collator(undefined, { numeric: true }).compare;
  sorted = sorted.toSorted((first, second) => {
    const [a, b] = [first.values[column], second.values[column]];
    return a && b ? sign * compare(a, b) : !a - !b; // Blanks come last either way.
  });
  refresh();
}

const shownCells = () => [headers.map((header) => header.textContent), ...shown.map((row) => row.values)];

// An apostrophe keeps a spreadsheet from running a name as a formula.
function delimited(separator) {
  const field = (value, column) => {
    const text = !isNumeric[column] && /^'*\s*[-=+@]/.test(value) ? `'${value}` : value;
    return text.includes(separator) || /["\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return shownCells().map((cells) => `${cells.map(field).join(separator)}\r\n`).join("");
}

// A spreadsheet or an email takes this form. Its cells are marked as text, so that 00417 keeps its zeros.
function asTable() {
  const cell = (value, column) => make("td", isNumeric[column] ? {} : { style: "mso-number-format:'\\@'", sdnum: "1033;0;@" }, value);
  const copy = make("table", {});
  for (const cells of shownCells()) copy.append(make("tr", {}, ...cells.map(cell)));
  return copy.outerHTML;
}

async function copyList() {
  const forms = { "text/plain": delimited("\t"), "text/html": asTable() };
  try {
    await navigator.clipboard.write([new ClipboardItem(forms)]);
    byId("done").textContent = `Copied ${spell(shown.length)} item${shown.length === 1 ? "" : "s"}.`;
  } catch {
    byId("done").textContent = "The browser did not allow copying. Download the list instead.";
  }
}

function downloadList() {
  // Excel reads a file as UTF-8 only if it starts with a byte order mark.
  const href = URL.createObjectURL(new Blob(["\ufeff", delimited(",")], { type: "text/csv" }));
  make("a", { href, download: byId("download").dataset.name }).click();
}

function printList() {
  document.body.classList.add("list-alone");
  print();
}

table.tHead.addEventListener("click", ({ target }) => target.closest("th") && sortBy(target.closest("th")));
byId("search").addEventListener("input", refresh);
for (const select of document.querySelectorAll("#list select")) select.addEventListener("change", refresh);
for (const button of document.querySelectorAll("[data-show]")) {
  button.addEventListener("click", () => {
    showOnly(button.dataset.show);
    byId("list").scrollIntoView();
    byId("show").focus();
  });
}
byId("copy").addEventListener("click", copyList);
byId("download").addEventListener("click", downloadList);
byId("print").addEventListener("click", printList);
addEventListener("afterprint", () => document.body.classList.remove("list-alone"));
addEventListener("pageshow", refresh); // A browser may restore the search and the filters after a reload.
