// The items' cards: those under the order list, and the one that is opened alone.

const CARDS_AT_ONCE = 10;
let data; // The charts and the items' numbers, once they are unpacked.
let opened = null; // The row of the item that is open.
let origin = null; // The link that opened it, and how far the page was scrolled then.

async function unpack() {
  const bytes = Uint8Array.from(atob(byId("data").textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function parsed(series = {}) {
  const numbers = (text) => text.split(",").map((part) => (part === "" ? NaN : Number(part)));
  return Object.fromEntries(Object.entries(series).map(([name, text]) => [name, numbers(text)]));
}

function card(row) {
  const item = data.items[row.position];
  const figures = (names) => names.map((name) => figure(data.charts[name], parsed(item.series[name])));
  return make(
    "article",
    {},
    make("h3", { tabindex: -1 }, make("bdi", {}, row.values[0]), " ", make("bdi", { class: "quiet" }, item.about)),
    make("p", { class: "why" }, item.why),
    item.note && make("p", { class: "note" }, item.note),
    item.tested && make("p", { class: "quiet" }, item.tested),
    ...figures(["history"]),
    make("div", { class: "plots" }, ...figures(["stock", "effects", "cost", "sets"])),
  );
}

function addCards() {
  const cards = byId("cards");
  const before = cards.children.length;
  cards.append(...shown.slice(before, before + CARDS_AT_ONCE).map(card));
  byId("more").hidden = cards.children.length === shown.length;
  byId("carded").textContent = `Cards of ${spell(cards.children.length)} of the ${spell(shown.length)} items in the list.`;
  return cards.children[before];
}

function listCards() {
  byId("cards").replaceChildren();
  addCards();
}

// The address says which item is open, so the browser's Back and Forward work, and a link to an item can be sent.
function followAddress() {
  const [left, row] = [opened, rows[location.hash.match(/^#item-(\d+)$/)?.[1]]];
  opened = row ?? null;
  byId("overview").hidden = Boolean(opened);
  byId("item").hidden = !opened;
  byId("opened").replaceChildren(...(opened ? [card(opened)] : []));
  if (opened) {
    const place = shown.indexOf(opened);
    byId("previous").disabled = place < 1;
    byId("next").disabled = place < 0 || place === shown.length - 1;
    scrollTo(0, 0);
    byId("opened").querySelector("h3").focus({ preventScroll: true });
  } else if (left) {
    scrollTo(0, origin?.scrolled ?? 0);
    table.parentElement.scrollTop = origin?.listScrolled ?? 0;
    const same = origin?.link.getAttribute("href") === `#item-${left.position}`;
    (same ? origin.link : left.element.querySelector("a")).focus();
  }
}

// In a notebook's frame a plain link would be resolved against the notebook's address.
function goTo(fragment) {
  location.replace(`${location.href.split("#")[0]}#${fragment}`);
}

function openLink(event) {
  const link = event.target.closest("a[href^='#item-']");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  origin = { link, scrolled: scrollY, listScrolled: table.parentElement.scrollTop };
  location.hash = link.getAttribute("href");
}

const stepBy = (step) => goTo(`item-${shown[shown.indexOf(opened) + step].position}`);
const backToList = () => (origin ? history.back() : goTo("overview"));

history.scrollRestoration = "manual";
byId("overview").addEventListener("click", openLink);
byId("back").addEventListener("click", backToList);
byId("previous").addEventListener("click", () => stepBy(-1));
byId("next").addEventListener("click", () => stepBy(1));
byId("more").addEventListener("click", () => addCards().querySelector("h3").focus());
addEventListener("keydown", ({ key }) => key === "Escape" && opened && backToList());

unpack().then((unpacked) => {
  data = unpacked;
  for (const slot of document.querySelectorAll("[data-chart]")) {
    slot.append(figure(data.charts[slot.dataset.chart], parsed(data.series[slot.dataset.chart])));
  }
  table.addEventListener("listed", listCards);
  addEventListener("hashchange", followAddress);
  listCards();
  followAddress();
});
