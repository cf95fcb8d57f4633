// What a changed order does: to the stock if sales follow the forecast, and to the expected cost.

// This plays the item's periods as `Stock.advance` does: deliveries arrive, sales take the oldest units, and
// what is out of date is thrown away. `quantity` gives a line's order.
function projected(item, quantity) {
  const { demand, open, dated } = parsed(item.supply);
  const periods = cards.charts.stock.axis.at.length;
  const table = (known = []) => Array.from({ length: periods }, (_, period) => known[period] || 0);
  const [ordered, delivered, expired] = [table(), table(open), table(dated)];
  for (const line of item.lines) {
    if (line.arrives < periods) ordered[line.arrives] += quantity(line) || 0;
    if (line.starts < periods) delivered[line.starts] += quantity(line) || 0;
    if (line.expires < periods) expired[line.expires] += quantity(line) || 0;
  }
  for (const line of item.transfers) if (line.placed < periods) demand[line.placed] += (quantity(line) || 0) - (line.suggested || 0);
  const [balances, wasted] = [[], []];
  let [balance, inDate] = [item.opening, Math.max(item.opening, 0)];
  for (let period = 0; period < periods; period++) {
    const asked = demand[period] || 0;
    balance += delivered[period] - asked;
    if (!item.waits) balance += Math.min(Math.max(-balance, 0), asked);
    inDate += delivered[period] - expired[period];
    balances.push(balance);
    wasted.push(expired[period] > 0 ? Math.max(Math.min(balance - inDate, balance), 0) : 0);
    balance -= wasted[period];
  }
  return { balances, wasted, ordered, delivered, demand, open };
}

// Returns by how much the transfers of a line's day exceed what their warehouse then has.
function missingAtWarehouse(line) {
  const warehouse = items[items[line.position].warehouse];
  if (!warehouse) return 0;
  const { balances, wasted, delivered } = projected(warehouse, (other) => other.order);
  const before = line.placed ? balances[line.placed - 1] - wasted[line.placed - 1] : warehouse.opening;
  return tidy(sum(warehouse.transfers, (other) => other.placed === line.placed && other.order) - before - delivered[line.placed]);
}

const estimate = (value) => (Math.abs(value) >= 100 ? Math.round(value) : Number(tidy(value).toPrecision(3)));
const topOf = (...series) => [1.08 * series.flat().reduce((top, value) => Math.max(top, value || 0), 0) || 1];

function stockSeries(item) {
  const { balances, wasted, ordered, demand, open } = projected(item, (line) => line.order);
  const sparse = (values) => values.map((value) => (value > 1e-6 ? value : NaN));
  const series = {
    left: balances.map((units) => estimate(Math.max(units, 0))),
    expiring: sparse(wasted.map(estimate)),
    owed: sparse(balances.map((units) => estimate(-units))),
    demand: demand.map(estimate),
    open,
    order: sparse(ordered),
  };
  return { ...series, top: topOf(...Object.values(series)) };
}

// Returns for each period by how much the changes raise the item's closing stock.
function addedStock(item) {
  const [now, planned] = ["order", "suggested"].map((name) => projected(item, (line) => line[name]));
  const closing = ({ balances, wasted }, period) => Math.max(balances[period] - wasted[period], 0);
  return now.balances.map((_, period) => closing(now, period) - closing(planned, period));
}

// Returns how long the stock lasts after the line's order, in days, or in periods if they have no dates.
function coverOf(line) {
  const item = items[line.position];
  const added = sum(item.lines, (other) => other.number <= line.number && !(other.expires < line.arrives) && changeOf(other));
  const perPeriod = line.mean / (line.ends - line.starts + 1);
  if (!added || !(perPeriod > 0)) return line.cover_days;
  return Math.max(line.cover_days + (added / perPeriod) * plan.periodDays, 0);
}

function spellCover(days) {
  if (!Number.isFinite(days)) return "";
  if (!plan.dated) return counted(Math.round(days), "period");
  if (plan.periodDays < 1 && days < 2) return counted(Math.round(24 * days), "hour");
  if (days > 0 && days < 0.5) return "under 1 day";
  if (days < 21) return counted(Math.round(days), "day");
  return days < 730 ? counted(Math.round(days / 7), "week") : counted(Math.round(days / 365.25), "year");
}

// Returns the worst-case expected cost of an order, or the units short if the item has no costs.
function costAt(line, order) {
  const item = items[line.position];
  const { x, cost } = parsed(item.curves[item.lines.indexOf(line)]);
  if (!cost) return NaN;
  const after = x.findIndex((value) => value > order);
  const k = after < 0 ? x.length - 1 : after;
  return cost[k - 1] + ((cost[k] - cost[k - 1]) * (order - x[k - 1])) / (x[k] - x[k - 1]);
}

const costOfChange = (line) => tidy(costAt(line, line.order || 0) - costAt(line, line.suggested || 0));

function spellCost(cost, measure) {
  if (!Number.isFinite(cost)) return "";
  if (measure === "units") return `${spell(estimate(Math.abs(cost)))} ${cost > 0 ? "more" : "fewer"} units short at worst.`;
  return `Expected cost ${cost < -0.005 ? "−" : "+"}${money(Math.abs(cost))}${measure === "points" ? " points" : ""}.`;
}
