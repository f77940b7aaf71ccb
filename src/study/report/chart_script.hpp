#pragma once

namespace deepcgs::detail {

/// Lets a reader zoom all the time charts together, and read their values under the pointer. Each
/// chart has its series in a data-series attribute. If scripts are disabled, the charts stay as
/// they were drawn.
inline constexpr const char* kChartScript = R"js(<script type="module">
const charts = [...document.querySelectorAll("svg[data-series]")].map(svg =>
  ({svg, whole: svg.innerHTML, ...JSON.parse(svg.dataset.series)}));
for (const line of charts.flatMap(chart => chart.lines)) {
  let sample = 0;
  line.x = line.strides.map(stride => (sample += stride) * line.step);
}
const tip = document.body.appendChild(Object.assign(document.createElement("div"), {className: "tip", hidden: true}));
const brief = (value, digits = 5) => String(+value.toPrecision(digits));
const nearest = (xs, x) => {
  let low = 0, high = xs.length - 1;
  while (high - low > 1) { const middle = (low + high) >> 1; xs[middle] < x ? low = middle : high = middle; }
  return x - xs[low] < xs[high] - x ? low : high;
};
const ticks = (low, high, about) => {
  const decade = 10 ** Math.floor(Math.log10((high - low) / about));
  const step = decade * [1, 2, 5, 10].find(digit => digit * decade * 1.5 * about >= high - low);
  const first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, k) => (first + k) * step);
};
const add = (chart, tag, attributes, text = "") => {
  const node = chart.svg.appendChild(document.createElementNS(chart.svg.namespaceURI, tag));
  for (const name in attributes) node.setAttribute(name, attributes[name]);
  node.textContent = text;
  return node;
};
let view = null, drag = null;

function draw(chart) {
  chart.svg.innerHTML = chart.whole;
  if (!view) return;
  chart.svg.querySelectorAll(":scope > :not(.title, .axis)").forEach(node => node.remove());
  const [left, right, bottom, top] = chart.box, warp = chart.log ? Math.log10 : value => value;
  const parts = chart.lines.map(line => {
    const first = nearest(line.x, view[0]), last = nearest(line.x, view[1]) + 1;
    return line.x.slice(first, last).map((x, k) => [x, warp(line.y[first + k] ?? NaN)]).filter(point => isFinite(point[1]));
  });
  const values = parts.flat().map(point => point[1]);
  if (!values.length) return;
  let low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.05 * (high - low) || 0.05 * Math.abs(low) || 1;
  low -= margin, high += margin;
  const px = x => left + (right - left) * Math.min(Math.max((x - view[0]) / (view[1] - view[0]), 0), 1);
  const py = y => bottom + (top - bottom) * (y - low) / (high - low);
  const levels = chart.log && high - low > 2 ? ticks(low, high, Math.min(4, high - low)).filter(Number.isInteger) : ticks(low, high, 4);
  for (const y of levels) {
    add(chart, "line", {x1: left, x2: right, y1: py(y), y2: py(y), class: "grid"});
    add(chart, "text", {x: left - 6, y: py(y) + 4, "text-anchor": "end", class: "tick"}, chart.log ? brief(10 ** y, 2) : brief(y));
  }
  for (const x of ticks(...view, 8)) {
    add(chart, "line", {x1: px(x), x2: px(x), y1: bottom, y2: top, class: "grid"});
    add(chart, "text", {x: px(x), y: bottom + 15, "text-anchor": "middle", class: "tick"}, brief(x, 8));
  }
  for (const x of chart.markers.filter(x => x >= view[0] && x <= view[1]))
    add(chart, "line", {x1: px(x), x2: px(x), y1: bottom, y2: top, class: "switch"});
  chart.lines.forEach((line, k) => add(chart, "polyline", {stroke: line.colour, "stroke-dasharray": line.dashed ? "6 4" : "none",
    points: parts[k].map(([x, y]) => `${px(x).toFixed(1)},${py(y).toFixed(1)}`).join(" ")}));
}

function place(chart, event) {
  const frame = chart.svg.getBoundingClientRect(), [left, right] = chart.box, [from, to] = view ?? chart.range;
  const pixel = Math.min(Math.max((event.clientX - frame.left) * chart.svg.viewBox.baseVal.width / frame.width, left), right);
  return {pixel, x: from + (to - from) * (pixel - left) / (right - left)};
}
const clear = () => { tip.hidden = true; document.querySelectorAll(".pointer").forEach(node => node.remove()); };
const zoom = range => { view = range; clear(); charts.forEach(draw); };

for (const chart of charts) {
  chart.svg.onpointerdown = event => { drag = place(chart, event); chart.svg.setPointerCapture(event.pointerId); };
  chart.svg.onpointerup = event => {
    const start = drag, end = place(chart, event);
    drag = null;
    if (start && Math.abs(end.pixel - start.pixel) > 4 && Math.abs(end.x - start.x) > 1e-7 * (chart.range[1] - chart.range[0]))
      zoom([Math.min(start.x, end.x), Math.max(start.x, end.x)]);
  };
  chart.svg.ondblclick = () => zoom(null);
  chart.svg.onpointerleave = chart.svg.onpointercancel = () => { drag = null; clear(); };
  chart.svg.onpointermove = event => {
    const at = place(chart, event), from = (drag ?? at).pixel, [, , bottom, top] = chart.box;
    clear();
    add(chart, "rect", {x: Math.min(from, at.pixel), width: Math.abs(from - at.pixel) + 1, y: top, height: bottom - top, class: "pointer"});
    const shown = chart.lines.filter(line => line.x.length && at.x <= line.x.at(-1)).map(line => [line, nearest(line.x, at.x)]);
    if (!shown.length) return;
    tip.textContent = `t = ${brief(shown[0][0].x[shown[0][1]], 8)}`;
    for (const [line, k] of shown) {
      const row = tip.appendChild(document.createElement("div"));
      row.textContent = `${line.dashed ? "reference " : ""}${line.y[k] ?? "none"}`;
      row.style.borderLeft = `10px solid ${line.colour}`;
    }
    tip.hidden = false;
    tip.style.left = `${event.pageX + (event.clientX > innerWidth - 200 ? -tip.offsetWidth - 12 : 12)}px`;
    tip.style.top = `${event.pageY + 12}px`;
  };
}
</script>)js";

}  // namespace deepcgs::detail
