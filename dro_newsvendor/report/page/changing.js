// The field in which an order is changed, what a changed line says, and the bar that sums up all changes.

const FAR_TOO_MUCH = 1000; // times the line's own size, as when a barcode is scanned into the field

// Returns the quantity that a text means, or else why it is refused.
function readQuantity(text, line) {
  const typed = text.trim();
  const plain = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(typed) ? typed.replaceAll(",", "") : typed.replace(",", ".");
  if (!/^(\d+\.?\d*|\.\d+)$/.test(plain)) return { fault: `“${typed.slice(0, 20)}” is not a quantity. Type a number, or 0 for none.` };
  const order = tidy(Number(plain));
  const size = Math.max(10, line.suggested || 0, line.expected || 0, line.step || 0);
  if (!(order <= FAR_TOO_MUCH * size)) return { fault: `${typed.slice(0, 20)} is far more than this item could sell.` };
  if (line.step >= 1 && line.step % 1 === 0 && order % 1) return { fault: `${typed} is not a whole number of units.` };
  return { order };
}

function steppedBy(line, direction) {
  const pack = line.step || 1;
  const packs = tidy((line.order || 0) / pack);
  return Math.max(tidy((direction > 0 ? Math.floor(packs) + 1 : Math.ceil(packs) - 1) * pack), 0);
}

// Orders that come in parts of a unit all have two decimals, or more if they need them, so that they line up.
function spellOrder(line) {
  const decimalsOf = (value) => spell(value).split(".")[1]?.length ?? 0;
  return fixed(line.order, Math.min(Math.max(decimalsOf(line.order), line.step > 0 && line.step % 1 === 0 ? 0 : 2), 6));
}

function orderField(line) {
  const label = `Order of ${line.item}${line.now ? "" : ` on ${dayOf(line.order_date)}`}`;
  const field = make("input", { class: "order", inputmode: "decimal", autocomplete: "off", "aria-label": label });
  const printed = make("span", { class: "printed" });
  let [before, step, typing] = [line.order, null, false];
  const apply = (order, fault = "") => {
    line.fault = fault;
    step = change([[line, order]], step);
  };
  const show = () => {
    printed.textContent = spellOrder(line);
    if (!typing) field.value = printed.textContent;
    field.classList.toggle("changed", Boolean(changeOf(line)));
    field.setAttribute("aria-invalid", Boolean(typing && line.fault));
  };
  const begin = () => ([before, step] = [line.order, null]);
  field.onfocus = () => {
    begin();
    field.select();
  };
  field.oninput = () => {
    const { order, fault } = field.value.trim() ? readQuantity(field.value, line) : {};
    if (step && step !== steps.at(-1)) begin();
    typing = true;
    apply(order ?? before, fault);
    typing = false;
  };
  field.onblur = show;
  field.onkeydown = (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    const fields = [...field.closest("table").querySelectorAll("input")];
    if (direction) apply(steppedBy(line, direction));
    else if (event.key === "Escape") apply(before);
    else if (event.key === "Enter" && field.ariaInvalid !== "true") fields[fields.indexOf(field) + (event.shiftKey ? -1 : 1)]?.focus();
    else if (event.key === "z" && (event.ctrlKey || event.metaKey)) {
      undo();
      begin();
    } else if (event.key !== "Enter") return;
    show();
    event.preventDefault();
    event.stopPropagation();
  };
  return live(make("span", {}, field, printed), show, (other) => other === line);
}

function warningsOn(line) {
  const { minimum, missing } = line.supplier_minimum > 0 ? belowMinimum(orderWith(line)) : {};
  const lacking = missingAtWarehouse(line);
  return [
    lacking > 0 && `${line.supplied_by} has ${spell(estimate(lacking))} too few for these transfers.`,
    line.step > 0 && tidy(line.order / line.step) % 1 > 0 && `Not whole packs of ${spell(line.step)}.`,
    line.order > 0 && line.order < line.minimum_order && `Below the minimum order of ${spell(line.minimum_order)}.`,
    missing > 0 && `${line.supplier} is ${money(missing)} below its minimum of ${money(minimum)}.`,
  ].filter(Boolean);
}

// Returns what there is to say about the buyer's change to a line, or about an entry that was refused.
function changeRemarks(line) {
  const refusal = line.fault && make("div", { class: "warning", role: "alert" }, line.fault);
  if (!changeOf(line)) return [refusal];
  const back = (event) => {
    const field = event.target.closest("tr, .working").querySelector("input");
    line.fault = "";
    restore([line]);
    field.focus();
  };
  const said = `Changed from ${spell(line.suggested || 0)}. ${spellCost(costOfChange(line), items[line.position].measure)} `;
  const warnings = warningsOn(line).join(" ");
  return [
    refusal,
    make("div", { class: "change" }, said, make("button", { class: "link", click: back }, "Restore")),
    warnings && make("div", { class: "warning" }, warnings),
  ];
}

function budgetRemark(spent) {
  const left = plan.budget - spent;
  const [amount, whole] = [Math.abs(tidy(left)), plan.budget].map(hasAny("unit_cost") ? money : spell);
  if (left < -0.005) return make("b", { class: "warning" }, `${amount} over the budget of ${whole}. `);
  return `${amount} left of the budget of ${whole}. `;
}

function drawChanges(bar, total, spent) {
  const changed = [...changedLines];
  bar.hidden = !steps.length;
  byId("restore").disabled = !changed.length;
  byId("changed").hidden = !changed.length;
  byId("planned").hidden = changed.length > 0;
  const costs = [...Map.groupBy(changed, (line) => items[line.position].measure)].map(([measure, own]) => {
    const known = own.map(costOfChange).filter(Number.isFinite);
    return known.length ? `${spellCost(sum(known, Number), measure)} ` : "";
  });
  byId("changed").textContent = `With your changes to ${counted(changed.length, "line")}, order ${total}.`;
  byId("changes").replaceChildren(
    make("b", {}, `${counted(changed.length, "line")} changed. `),
    `To order now: ${total}. `,
    ...costs,
    plan.budget === null ? "" : budgetRemark(spent),
    isKept ? "" : make("span", { class: "warning" }, "This browser keeps no changes, so download the list before you leave."),
  );
}

function startChanging() {
  const bought = lines.filter((line) => !line.is_transfer);
  const total = unitsAndWorth(bought.filter((line) => line.now));
  const spent = runningTotal(plan.budget === null ? [] : bought, (line) => line.usage);
  live(byId("bar"), (bar) => drawChanges(bar, total(), spent()));
  byId("undo").onclick = undo;
  byId("restore").onclick = () => restore([...changedLines]);
  addEventListener("storage", ({ key }) => key === `changes ${plan.id}` && loadChanges());
  addEventListener("keydown", (event) => {
    if (event.key === "z" && (event.ctrlKey || event.metaKey) && !event.target.matches("input")) undo();
  });
  loadChanges();
}
