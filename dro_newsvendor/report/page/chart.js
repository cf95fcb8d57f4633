// Draws any chart that plots.py describes. The layers and marks are explained in chart.py.

const MARKERS = { diamond: "m-4.5 0l4.5 4.5l4.5-4.5l-4.5-4.5z", cross: "m-3-3l6 6m0-6l-6 6", cut: "m-4 3l4-7l4 7z" };
const HOLIDAY = { label: "holiday", mark: "line", colour: "#cc79a7", dashes: [2, 2], width: 1 };
const [PLOT_HEIGHT, STRIP_HEIGHT, AXIS_HEIGHT, BAR_HEIGHT, LETTER_WIDTH] = [170, 8, 22, 40, 6.6];
const LABELLED_OUTLIERS = 3;
const PRINTED_WIDTH = 400;

const known = (values) => values.flatMap((value, place) => (Number.isFinite(value) ? [place] : []));
const label = (x, y, words, anchor = "start") => make("text", { x, y, "text-anchor": anchor }, words);
const box = (x, y, width, height, fill, opacity = 1) => make("rect", { x, y, width, height, fill, opacity });

function roundTicks(low, high) {
  const rough = (high - low) / 5 || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function stroke(layer, d) {
  const dashes = layer.dashes.map((length) => 1.6 * length).join(" ") || "none";
  const fill = layer.mark === "diamond" ? layer.colour : "none";
  return make("path", { d, fill, stroke: layer.colour, "stroke-width": layer.width, "stroke-dasharray": dashes });
}

// Returns the shapes of one layer. `frame` turns places on the axis and values into pixels.
function shapes(layer, series, { across, up, spacing, stripTop }) {
  const values = series[layer.series];
  const places = known(values);
  const slab = (place, share, y, height, opacity) =>
    box(across(place) - (share * spacing) / 2, y, share * spacing, height, layer.colour, opacity);
  const between = (place, share, low, high) => slab(place, share, up(high), Math.max(up(low) - up(high), 0));
  if (layer.mark === "band") return places.map((k) => between(k, 1, values[k], series[layer.upper][k]));
  if (layer.mark === "column") return places.map((k) => between(k, Math.min(0.8, 60 / spacing), 0, values[k]));
  if (layer.mark === "strip") {
    const [low, high] = [Math.min, Math.max].map((extreme) => extreme(...places.map((k) => values[k])));
    return places.map((k) => slab(k, 1, stripTop(layer), STRIP_HEIGHT - 2, (values[k] - low) / (high - low || 1)));
  }
  const moves = places.map((place, k) => {
    const [x, y] = [across(place), up(values[place])];
    if (layer.mark in MARKERS) return `M${x} ${y}${MARKERS[layer.mark]}`;
    if (layer.mark === "step" && k) return `H${(x + across(places[k - 1])) / 2}V${y}H${x}`;
    if (places[k - 1] === place - 1) return `L${x} ${y}`;
    const dash = Math.min(Math.max(spacing, 4), 60); // A lone value is drawn as wide as its period.
    return places[k + 1] === place + 1 ? `M${x} ${y}` : `M${x - dash / 2} ${y}h${dash}`;
  });
  return [stroke(layer, moves.join(""))];
}

function legend(layers) {
  const sample = (layer) => {
    if (["band", "column", "strip"].includes(layer.mark)) return box(2, 1, 14, 9, layer.colour);
    return stroke(layer, layer.mark in MARKERS ? `M9 6${MARKERS[layer.mark]}` : "M1 6h16");
  };
  const entry = (layer) => make("span", {}, make("svg", { width: 21, height: 11 }, sample(layer)), make("bdi", {}, layer.label));
  return make("div", { class: "legend" }, ...layers.map(entry));
}

// Returns [pixel, words] for as many places on the axis as have room for their labels.
function axisTicks(chart, x, scale, width) {
  if (!chart.axis) return roundTicks(x[0], x.at(-1)).map((value) => [scale(value), spell(value)]);
  const room = LETTER_WIDTH * Math.max(...chart.axis.ticks.map((words) => words.length)) + 8;
  const ticks = [];
  for (let place = x.length - 1; place >= 0; place--) {
    const pixel = scale(x[place]);
    const fits = pixel > room / 2 - 4 && pixel < width - room / 2 + 4;
    const apart = !ticks.length || ticks.at(-1)[0] - pixel >= (x.length > 8 ? 1.3 : 1) * room;
    if (fits && apart) ticks.push([pixel, chart.axis.ticks[place]]);
  }
  return ticks;
}

function drawAlongTheAxis(chart, layers, series, width) {
  const [x, top] = [chart.axis?.at ?? series.x, series.top[0]];
  const strips = layers.filter((layer) => layer.mark === "strip");
  const yTicks = roundTicks(0, top);
  const left = 8 + LETTER_WIDTH * Math.max(...yTicks.map((value) => spell(value).length));
  const step = x.length > 1 ? Math.min(...x.slice(1).map((value, k) => value - x[k])) : 1;
  const perUnit = (width - left - 8) / (x.at(-1) - x[0] + step);
  const scale = (value) => left + (value - x[0] + step / 2) * perUnit;
  const frame = {
    across: (place) => scale(x[place]),
    up: (value) => PLOT_HEIGHT - (Math.min(value, top) / top) * (PLOT_HEIGHT - 10),
    spacing: step * perUnit,
    stripTop: (layer) => PLOT_HEIGHT + 3 + STRIP_HEIGHT * strips.indexOf(layer),
  };
  const height = PLOT_HEIGHT + STRIP_HEIGHT * strips.length + AXIS_HEIGHT;
  const svg = make("svg", { viewBox: `0 0 ${width} ${height}` });
  for (const value of yTicks) {
    svg.append(make("path", { d: `M${left} ${frame.up(value)}H${width}`, stroke: value ? "#edf0f3" : "#9aa5b1" }));
    svg.append(label(left - 5, frame.up(value) + 4, spell(value), "end"));
  }
  for (const [pixel, words] of axisTicks(chart, x, scale, width)) svg.append(label(pixel, height - 5, words, "middle"));
  for (const place in chart.holidays) svg.append(stroke(HOLIDAY, `M${frame.across(place)} 10V${PLOT_HEIGHT}`));
  const behind = (layer) => ["band", "column"].includes(layer.mark);
  for (const layer of layers.toSorted((a, b) => behind(b) - behind(a))) {
    svg.append(make("g", { "data-series": layer.series }, ...shapes(layer, series, frame)));
  }
  const highest = x.map((_, k) => Math.max(0, ...layers.map((layer) => (layer.outliers && series[layer.series][k]) || 0)));
  const cut = known(highest).filter((k) => highest[k] > top).sort((a, b) => highest[b] - highest[a]);
  for (const [rank, place] of cut.entries()) {
    const [pixel, side] = [frame.across(place), frame.across(place) > width / 2 ? -1 : 1];
    svg.append(make("path", { class: "outlier", d: `M${pixel} 7${MARKERS.cut}` }));
    if (rank < LABELLED_OUTLIERS) svg.append(label(pixel + 7 * side, 10 + 11 * rank, spell(highest[place]), side < 0 ? "end" : "start"));
  }
  return { svg, pixels: x.map((_, place) => frame.across(place)) };
}

function drawBars(chart, layers, series, width) {
  const bars = layers.flatMap((layer) => known(series[layer.series]).map((k) => [k, series[layer.series][k], layer]));
  const [low, high] = [Math.min, Math.max].map((extreme) => extreme(0, ...bars.map(([, value]) => value)));
  const room = 8 + LETTER_WIDTH * Math.max(...bars.map(([, value]) => spell(value).length));
  const scale = (value) => ((value - low) / (high - low || 1)) * (width - room);
  const svg = make("svg", { viewBox: `0 0 ${width} ${BAR_HEIGHT * bars.length}` });
  for (const [row, [place, value, layer]] of bars.entries()) {
    const [start, end, y] = [scale(Math.min(value, 0)), scale(Math.max(value, 0)), BAR_HEIGHT * row];
    svg.append(label(0, y + 15, chart.axis.labels[place]), box(start, y + 20, end - start, 14, layer.colour));
    svg.append(label(end + 5, y + 31, spell(value)));
  }
  return { svg, pixels: [] }; // Each bar has its value beside it, so there is nothing to show on hover.
}

function valuesAt(chart, layers, series, place) {
  const heading = chart.axis?.labels[place] ?? `${chart.x_label} ${spell(series.x[place])}`;
  const lines = layers
    .filter((layer) => Number.isFinite(series[layer.series][place]))
    .map((layer) => {
      const values = [layer.series, layer.upper].filter(Boolean).map((name) => spell(series[name][place]));
      return make("div", {}, make("bdi", {}, layer.label), `: ${values.join(" to ")}`);
    });
  return [make("b", {}, [heading, chart.holidays[place]].filter(Boolean).join(", ")), ...lines];
}

const lastWidths = {}; // by title, since a chart is usually as wide as the last of its kind
const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) target.isConnected ? target.redraw() : resizing.unobserve(target);
});
const redrawAll = (width) => document.querySelectorAll(".area").forEach((area) => area.redraw(width));
addEventListener("beforeprint", () => redrawAll(PRINTED_WIDTH));
addEventListener("afterprint", () => redrawAll());

// Returns the chart as a figure, or nothing if it has no numbers. It is drawn anew whenever its width changes,
// so that its text keeps its size. The pointer and the arrow keys show the values at a place.
function figure(chart, series = {}) {
  const layers = chart.layers.filter((layer) => series[layer.series]?.some(Number.isFinite));
  if (!layers.length) return "";
  const bars = layers[0].mark === "bar";
  const [canvas, tip, cursor] = [make("div", {}), make("div", { class: "tip", role: "status" }), make("div", { class: "cursor" })];
  const area = make("div", { class: "area", role: "group", "aria-label": chart.title }, canvas, cursor, tip);
  let [pixels, current] = [[], null];
  const show = (place) => {
    current = place;
    tip.hidden = cursor.hidden = place === null;
    if (place === null) return;
    tip.replaceChildren(...valuesAt(chart, layers, series, place));
    cursor.style.left = `${pixels[place]}px`;
    const beside = pixels[place] > area.clientWidth / 2 ? pixels[place] - tip.offsetWidth - 10 : pixels[place] + 10;
    tip.style.left = `${Math.max(0, Math.min(beside, area.clientWidth - tip.offsetWidth))}px`;
  };
  let drawnAt;
  const draw = (width) => {
    drawnAt = lastWidths[chart.title] = width;
    const drawn = (bars ? drawBars : drawAlongTheAxis)(chart, layers, series, width);
    canvas.replaceChildren(drawn.svg);
    pixels = drawn.pixels;
    show(null);
  };
  draw(lastWidths[chart.title] ?? 480);
  area.redraw = (width = area.clientWidth) => width && width !== drawnAt && draw(width);
  resizing.observe(area);
  if (!bars) {
    area.tabIndex = 0;
    area.onpointermove = area.onpointerdown = ({ clientX }) => {
      const distances = pixels.map((pixel) => Math.abs(area.getBoundingClientRect().left + pixel - clientX));
      show(distances.indexOf(Math.min(...distances)));
    };
    area.onpointerleave = ({ pointerType }) => pointerType === "mouse" && show(null);
    area.onblur = () => show(null);
    area.onkeydown = ({ key }) => {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (move) show(Math.max(0, Math.min((current ?? pixels.length) + move, pixels.length - 1)));
    };
  }
  const units = [chart.y_label, chart.x_label].filter(Boolean).join(" by ");
  const caption = make("figcaption", {}, chart.title, " ", make("span", {}, units && `(${units})`));
  const keys = bars ? [] : [...layers, ...(Object.keys(chart.holidays).length ? [HOLIDAY] : [])];
  return make("figure", {}, caption, area, legend(keys));
}
