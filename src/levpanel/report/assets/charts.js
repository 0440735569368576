// Small SVG charts, drawn at their container's width. Text always enters as text, never as markup.

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "line", "rect", "circle", "path", "text"].includes(tag);
  const node = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const colour = (index) => `var(--c${index % 6})`;
const signed = (value) => (value == null ? "" : value.toFixed(2).replace("-", "−"));
const short = (value) => String(Number(value.toPrecision(4))).replace("-", "−");
const grouped = (count) => count.toLocaleString("en-US");
const scale = (low, high, from, to) => (x) => from + ((x - low) / (high - low || 1)) * (to - from);
const rule = (x1, y1, x2, y2, stroke = "var(--line)", width = 1) =>
  element("line", { x1, y1, x2, y2, stroke, "stroke-width": width });
const label = (x, y, anchor, text) => element("text", { x, y, "text-anchor": anchor }, text);

function quantile(sorted, share) {
  const at = share * (sorted.length - 1);
  const below = Math.floor(at);
  return sorted[below] + (at - below) * (sorted[Math.ceil(at)] - sorted[below]);
}

function ticks(low, high, count) {
  if (!(high > low)) return [low];
  const rough = (high - low) / count;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// lines: [{ name, points: [[x, y or null], ...], shade }]. With `dates`, x is in milliseconds.
function lineChart(box, lines, { dates = false, include = [], xName = "" } = {}) {
  const known = lines.flatMap((line) => line.points.filter((point) => point[1] != null));
  if (!known.length) return box.replaceChildren(element("p", { class: "note" }, "Nothing to show."));
  const span = (values) => [Math.min(...values), Math.max(...values)];
  const [left, right] = span(known.map((point) => point[0]));
  const [low, high] = span([...known.map((point) => point[1]), ...include]);
  const width = box.clientWidth;
  const floor = 180;
  const x = scale(left, right, 48, width - 12);
  const y = scale(low, high, floor, 10);
  const svg = element("svg", { width, height: floor + (xName ? 38 : 22), role: "img" });
  for (const tick of ticks(low, high, 5)) {
    const stroke = tick === 0 ? "var(--soft)" : "var(--line)";
    svg.append(rule(48, y(tick), width - 12, y(tick), stroke), label(42, y(tick) + 4, "end", short(tick)));
  }
  if (dates) {
    ["start", "middle", "end"].forEach((anchor, k) => {
      const moment = left + (k * (right - left)) / 2;
      svg.append(label(x(moment), floor + 17, anchor, new Date(moment).toISOString().slice(0, 10)));
    });
  } else {
    for (const tick of ticks(left, right, 6)) svg.append(label(x(tick), floor + 17, "middle", short(tick)));
    svg.append(label((width + 36) / 2, floor + 34, "middle", xName));
  }
  lines.forEach(({ points, shade }, index) => {
    const moves = points.map(([at, value], k) =>
      value == null ? "" : `${points[k - 1]?.[1] == null ? "M" : "L"}${x(at).toFixed(1)},${y(value).toFixed(1)}h0`,
    );
    const stroke = { stroke: colour(shade ?? index), "stroke-width": 1.4, "stroke-linecap": "round", "stroke-linejoin": "round" };
    svg.append(element("path", { d: moves.join(""), fill: "none", ...stroke }));
  });
  const keys = lines.map(({ name, shade }, index) => name && element("span", { style: `color: ${colour(shade ?? index)}` }, `━ ${name}`));
  box.replaceChildren(svg, element("div", { class: "legend" }, ...keys.filter(Boolean)));
}

// The words in lines of at most `room` characters. A longer word is broken.
const wrapped = (words, room) => words.match(new RegExp(`\\S.{0,${room - 1}}(?=\\s|$)|\\S{${room}}`, "gu")) ?? [""];

// groups: [{ name, values, shade }], each drawn as a row on the axis from −1 to 1.
function distributionChart(box, groups) {
  const width = box.clientWidth;
  const margin = Math.min(190, width * 0.42);
  const captions = groups.map(({ name }) => wrapped(name, Math.max(4, Math.floor((margin - 12) / 7.4))));
  const heights = captions.map((lines) => Math.max(30, 13 * lines.length + 8));
  const top = (row) => heights.slice(0, row).reduce((sum, height) => sum + height, 5);
  const bottom = top(groups.length);
  const x = (value) => scale(-1, 1, margin, width - 10)(Math.max(-1, Math.min(1, value)));
  const svg = element("svg", { width, height: bottom + 20, role: "img" });
  for (const tick of [-1, -0.5, 0, 0.5, 1]) {
    const stroke = tick === 0 ? "var(--soft)" : "var(--line)";
    svg.append(rule(x(tick), 4, x(tick), bottom, stroke), label(x(tick), bottom + 15, "middle", short(tick)));
  }
  groups.forEach(({ values, shade }, row) => {
    const y = top(row) + heights[row] / 2;
    const sorted = values.filter((value) => value != null).sort((a, b) => a - b);
    const first = y + 4 - 6.5 * (captions[row].length - 1);
    svg.append(...captions[row].map((line, k) => label(margin - 10, first + 13 * k, "end", line)));
    if (!sorted.length) return;
    const [lower, median, upper] = [0.25, 0.5, 0.75].map((share) => x(quantile(sorted, share)));
    const fill = colour(shade);
    svg.append(element("rect", { x: lower, y: y - 10, width: upper - lower, height: 20, fill, opacity: 0.18 }));
    const stride = Math.ceil(sorted.length / 200);
    for (let k = 0; k < sorted.length; k += stride) {
      const cy = y + 14 * ((((k / stride) * 0.618) % 1) - 0.5);
      svg.append(element("circle", { cx: x(sorted[k]), cy, r: 2.2, fill, opacity: 0.65 }));
    }
    svg.append(rule(median, y - 10, median, y + 10, "var(--ink)", 2));
  });
  box.replaceChildren(svg);
}

function intervalMark(value, low, high) {
  const x = scale(-1, 1, 4, 136);
  const svg = element("svg", { width: 140, height: 16, role: "img" }, rule(4, 8, 136, 8), rule(70, 1, 70, 15, "var(--soft)"));
  if (low != null) svg.append(rule(x(low), 8, x(high), 8, colour(1), 3));
  const fill = low == null ? "var(--paper)" : colour(1);
  if (value != null) svg.append(element("circle", { cx: x(value), cy: 8, r: 3.5, fill, stroke: colour(1) }));
  return svg;
}
