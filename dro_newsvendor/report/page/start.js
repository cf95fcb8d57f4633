// Unpacks the data, and shows the view that the address names: the overview, an item, or a supplier's order.

const pageTitle = document.title;
let opened = null; // The item that is open.
let tour = []; // The items that Previous and Next go through.
let origin = null; // The link that left the overview, and how far the page was scrolled then.

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const flaggedItems = () => plan.flagged.map((position) => items[position]);
const nextFlagged = () => flaggedItems()[flaggedItems().indexOf(opened) + 1];

function openItem(item, wasOpen) {
  const isLook = item.isFlagged && !origin?.link.closest("#list");
  tour = isLook ? flaggedItems() : shownItems().includes(item) ? shownItems() : items;
  const place = tour.indexOf(item);
  byId("opened").replaceChildren(card(item));
  byId("place").textContent = `${spell(place + 1)} of ${spell(tour.length)} ${isLook ? "to look at" : "in the list"}`;
  // A button that was really disabled would lose the focus.
  byId("previous").ariaDisabled = place === 0;
  byId("next").ariaDisabled = place === tour.length - 1;
  byId("next-look").hidden = isLook || !plan.flagged.length;
  byId("next-look").ariaDisabled = !nextFlagged();
  if (!wasOpen) byId("opened").querySelector("h3").focus({ preventScroll: true });
}

function returnToOverview(left) {
  scrollTo(0, origin?.scrolled ?? 0);
  const href = left && `#item-${left.position}`;
  const isSame = !left || origin?.link.getAttribute("href") === href;
  const row = shown.findIndex((line) => line.position === left?.position);
  if (!isSame && row >= 0 && Math.floor(row / ROWS_AT_ONCE) !== view.page) refresh(Math.floor(row / ROWS_AT_ONCE));
  const link = isSame && origin?.link.isConnected ? origin.link : byId("orders").querySelector(`a[href="${href}"]`);
  link?.focus();
}

// The address says what is open, so the browser's Back and Forward work, and a link to an item can be sent.
function followAddress() {
  const [, kind, number] = location.hash.match(/^#(item|order)-(\d+)$/) ?? [];
  const [left, wasAway] = [opened, byId("overview").hidden];
  const order = kind === "order" ? documents[number] : null;
  opened = kind === "item" ? items[number] : null;
  byId("item").hidden = !opened;
  byId("order").hidden = !order;
  byId("overview").hidden = Boolean(opened || order);
  document.title = pageTitle;
  if (opened) openItem(opened, Boolean(left));
  else byId("opened").replaceChildren();
  if (order) {
    openDocument(order);
    byId("document").querySelector("h1").focus();
  } else byId("document").replaceChildren();
  if (opened || order) scrollTo(0, 0);
  else if (wasAway) returnToOverview(left);
}

// In a notebook's frame a plain link would be resolved against the notebook's address.
const goTo = (fragment) => location.replace(`${location.href.split("#")[0]}#${fragment}`);
const goToItem = (item) => item && goTo(`item-${item.position}`);
const backToList = () => (origin ? history.back() : goTo("overview"));

function openLink(event) {
  const link = event.target.closest("a[href^='#']");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  origin = { link, scrolled: scrollY };
  location.hash = link.getAttribute("href");
}

Promise.all(byId("data").textContent.split(" ").map(unpack)).then((parts) => {
  [plan, cards] = parts;
  readLines();
  startChanging();
  startList();
  startSending();
  for (const slot of document.querySelectorAll("[data-chart]")) {
    slot.append(figure(cards.charts[slot.dataset.chart], parsed(cards.series[slot.dataset.chart])));
  }
  byId("overview").addEventListener("click", openLink);
  for (const button of document.querySelectorAll(".back")) button.onclick = backToList;
  byId("previous").onclick = () => goToItem(tour[tour.indexOf(opened) - 1]);
  byId("next").onclick = () => goToItem(tour[tour.indexOf(opened) + 1]);
  byId("next-look").onclick = () => goToItem(nextFlagged());
  byId("more").onclick = () => addCards().querySelector("h3").focus();
  addEventListener("keydown", ({ key }) => key === "Escape" && byId("overview").hidden && backToList());
  addEventListener("hashchange", followAddress);
  history.scrollRestoration = "manual";
  followAddress();
});
