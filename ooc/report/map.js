// The report's map. Places are in metres from its centre, and ellipses and shifts in millimetres.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent), grid = data.grid, count = data.x.length;
const canvas = document.querySelector("canvas"), pen = canvas.getContext("2d"), tip = document.getElementById("tip");
const INK = "#1c2733", SOFT = "#7b8794", DEGREE = Math.PI / 180, TURN = 2 * Math.PI;
const CELL = 26, CROWD = 1200; // among more stations than that, a cell of so many pixels gets one symbol
const view = { x: 0, y: 0, scale: 1, width: 0, height: 0, spacing: 1, size: 1, marked: -1, waiting: false };
const screenX = x => view.width / 2 + (x - view.x) * view.scale;
const screenY = y => view.height / 2 - (y - view.y) * view.scale;
const placeAt = (x, y) => [view.x + (x - view.width / 2) / view.scale, view.y - (y - view.height / 2) / view.scale];
const rounded = most => [5, 2, 1].map(k => k * 10 ** Math.floor(Math.log10(most))).find(k => k <= most * 1.000001);
const plain = value => String(+value.toPrecision(12));
const lengthText = m => m >= 1000 ? `${plain(m / 1000)} km` : m >= 1 ? `${plain(m)} m` : `${plain(m * 1000)} mm`;
const typical = (...columns) => {
  const sorted = Float64Array.from(columns.flat().map(Math.abs).filter(value => value > 0)).sort();
  return sorted[Math.floor(0.9 * sorted.length)] || 0;
};
const sizes = { precision: typical(data.a, data.sdUp), shift: typical(data.shift, data.rise) };
const pixelsPerMm = of => view.size * Math.min(28, Math.max(0.42 * CELL, 0.4 * view.spacing * view.scale)) / sizes[of];
let visible = [], spaced = []; // [station, x, y] on the screen

const cells = data.cells, LINES_UP_TO = 1500; // stations in view
const crowded = () => Boolean(cells) && visible.length > LINES_UP_TO;
const closeUp = draw => () => crowded() || draw();
const accuracies = cells ? Float64Array.from(cells.accuracy.filter(value => value > 0)).sort() : [];
const span = [0.02, 0.98].map(share => accuracies[Math.floor(share * accuracies.length)]);
const shade = share => `hsl(${60 + 165 * share} ${75 - 25 * share}% ${88 - 52 * share}%)`;

const layers = [
  { name: "Accuracy by cell", colour: shade(0.8), has: accuracies.length, draw: accuracyCells },
  { name: "Outliers by cell", colour: "#d62626", has: cells?.outliers.some(Boolean), draw: outlierCells },
  { name: "Blocks (borders grey)", colour: "#6b7a89", has: data.blocks > 1, off: cells || count <= CROWD, draw: blocks },
  { name: "Lines", colour: "#9aa7b4", has: data.lines.length,
    draw: closeUp(() => segments(data.lines, count > CROWD ? 0.5 : 1)) },
  { name: "Stations (▲ fixed)", colour: INK, has: true, draw: stations },
  { name: "Ellipses, 1σ", colour: "#2a6fb0", has: typical(data.a), draw: closeUp(ellipses), scale: "precision" },
  { name: "Heights, ±1σ", colour: "#1d8a6b", has: typical(data.sdUp), draw: closeUp(heightBars), scale: "precision" },
  { name: "Shifts", colour: "#d97a12", has: typical(data.shift), off: count > 500, scale: "shift",
    draw: () => arrows(i => [data.shift[i], data.shiftBearing[i]]) },
  { name: "Height shifts", colour: "#8d4fb5", has: typical(data.rise), off: typical(data.shift) || count > 500,
    scale: "shift", draw: () => arrows(i => [data.rise[i], 0]) },
  { name: "Worst outliers", colour: "#d62626", has: data.outliers.length, draw: closeUp(outliers) },
  { name: "Ids", colour: INK, has: true, draw: labels },
].filter(layer => layer.has);

function stroke(trace, width = 1) {
  pen.lineWidth = width;
  pen.beginPath();
  trace();
  pen.stroke();
}

function line(x0, y0, x1, y1) {
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
}

function segments(ends, width) {
  for (let k = 0; k < ends.length; k += 4) {
    const x0 = screenX(ends[k]), y0 = screenY(ends[k + 1]), x1 = screenX(ends[k + 2]), y1 = screenY(ends[k + 3]);
    if (Math.max(x0, x1) > 0 && Math.min(x0, x1) < view.width && Math.max(y0, y1) > 0 && Math.min(y0, y1) < view.height)
      stroke(() => line(x0, y0, x1, y1), width);
  }
}

function outliers() {
  const ends = data.outliers;
  segments(ends, 2.5);
  for (let k = 0; k < ends.length; k += 4) stroke(() => pen.arc(screenX(ends[k]), screenY(ends[k + 1]), 7, 0, TURN), 1.5);
}

function eachCell(paint) {
  const side = cells.side * view.scale;
  cells.at.forEach((at, k) => paint(
    k, screenX(cells.origin[0] + at % cells.across * cells.side),
    screenY(cells.origin[1] + (Math.floor(at / cells.across) + 1) * cells.side), side));
}

function accuracyCells() {
  pen.globalAlpha = crowded() ? 1 : 0.15;
  eachCell((k, x, y, side) => {
    const share = Math.log(cells.accuracy[k] / span[0]) / (Math.log(span[1] / span[0]) || 1);
    pen.fillStyle = shade(Math.min(Math.max(share, 0), 1));
    if (cells.accuracy[k]) pen.fillRect(x, y, side + 0.5, side + 0.5);
  });
  pen.globalAlpha = 1;
}

function outlierCells() {
  const most = Math.max(...cells.outliers);
  pen.strokeStyle = "#fff";
  if (crowded()) eachCell((k, x, y, side) => {
    if (!cells.outliers[k]) return;
    stroke(() => pen.arc(x + side / 2, y + side / 2, 1 + 0.45 * side * Math.sqrt(cells.outliers[k] / most), 0, TURN));
    pen.fill();
  });
}

function cellLegend() {
  const shown = draw => layers.some(layer => layer.draw === draw && !layer.off), top = view.height - 78;
  pen.fillStyle = "#ffffffe8";
  pen.fillRect(0, top, 232, 78);
  for (let k = 0; k < 120 && shown(accuracyCells); k++) {
    pen.fillStyle = shade(k / 119);
    pen.fillRect(58 + k, top + 23, 1.5, 10);
  }
  pen.fillStyle = INK;
  if (shown(accuracyCells)) {
    pen.fillText(`Typical ${cells.of} accuracy at 95 %`, 6, top + 16);
    span.forEach((mm, k) => pen.fillText(lengthText(+mm.toPrecision(2) / 1000), 6 + 178 * k, top + 32));
  }
  if (shown(outlierCells)) pen.fillText(`Red discs: up to ${Math.max(...cells.outliers)} outliers in a cell`, 6, top + 52);
  pen.fillText("Zoom in for lines and ellipses.", 6, top + 70);
}

function blocks() {
  const radius = Math.min(11, Math.max(3, 0.8 * view.spacing * view.scale));
  for (const [i, x, y] of visible) {
    if (data.block[i] === -1) continue;
    pen.fillStyle = data.block[i] < 0 ? "#9aa3ad" : `hsl(${data.block[i] * 137.5} 60% 85%)`;
    pen.beginPath();
    pen.arc(x, y, radius, 0, TURN);
    pen.fill();
  }
}

function stations() {
  const fixedCount = visible.filter(([i]) => data.fixed[i]).length;
  const side = visible.length > 3000 ? 0.6 : visible.length > 300 ? 2 : 4;
  for (const [i, x, y] of visible) {
    if (!data.fixed[i] || (crowded() && fixedCount > 200)) {
      if (!crowded()) pen.fillRect(x - side / 2, y - side / 2, side, side);
      continue;
    }
    pen.beginPath();
    line(x, y - 7, x + 6, y + 4);
    pen.lineTo(x - 6, y + 4);
    pen.fill();
  }
}

function ellipses() {
  const k = pixelsPerMm("precision");
  for (const [i, x, y] of spaced)
    if (data.a[i]) stroke(() => pen.ellipse(x, y, k * data.b[i], k * data.a[i], data.bearing[i], 0, TURN), 1.3);
}

function heightBars() {
  const k = pixelsPerMm("precision");
  for (const [i, x, y] of spaced) {
    const half = k * data.sdUp[i], cap = Math.min(3, half / 3);
    if (half) stroke(() => {
      line(x, y - half, x, y + half);
      for (const end of [y - half, y + half]) line(x - cap, end, x + cap, end);
    }, 1.2);
  }
}

function arrows(vectorOf) {
  const k = pixelsPerMm("shift");
  for (const [i, x, y] of spaced) {
    const [length, bearing] = vectorOf(i), dx = k * length * Math.sin(bearing), dy = -k * length * Math.cos(bearing);
    const head = Math.min(0.4, 6 / Math.hypot(dx, dy));
    if (length) stroke(() => {
      line(x, y, x + dx, y + dy);
      for (const side of [-0.5, 0.5])
        line(x + dx, y + dy, x + dx - head * (dx + side * dy), y + dy - head * (dy - side * dx));
    }, 1.2);
  }
}

function label(text, x, y) {
  pen.save();
  pen.strokeStyle = "#ffffffdd";
  pen.lineWidth = 3;
  pen.lineJoin = "round";
  pen.strokeText(text, x, y);
  pen.restore();
  pen.fillText(text, x, y);
}

function labels() {
  if (visible.length > 400) return;
  const taken = [];
  for (const [i, x, y] of visible) {
    const right = x + pen.measureText(data.id[i]).width + 6;
    if (taken.some(([x0, x1, y0]) => x < x1 && right > x0 && Math.abs(y - y0) < 13)) continue;
    taken.push([x, right, y]);
    label(data.id[i], x + 8, y - 7);
  }
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) }, (_, k) => (first + k) * step);
}

function rulings() {
  const [left, top] = placeAt(0, 0), [right, bottom] = placeAt(view.width, view.height), plane = grid.kind === "plane";
  const base = plane ? grid.centre[1] : grid.base, rate = plane ? 1 : grid.rate;
  const step = rounded((plane ? 260 : 140) * rate / view.scale);
  for (const value of multiples(base + bottom * rate, base + top * rate, step)) {
    const y = screenY((value - base) / rate);
    stroke(() => line(0, y, view.width, y));
    label(plane ? `${grid.names[1]} ${plain(value * grid.signs[1])}` : `${plain(value)} m`, 4, y - 3);
  }
  for (const value of plane ? multiples(grid.centre[0] + left, grid.centre[0] + right, step) : []) {
    const x = screenX(value - grid.centre[0]);
    stroke(() => line(x, 0, x, view.height));
    label(`${grid.names[0]} ${plain(value * grid.signs[0])}`, x + 3, 13);
  }
}

function project(lat, lon) {
  const parallel = Math.cos(lat * DEGREE);
  const normal = [parallel * Math.cos(lon * DEGREE), parallel * Math.sin(lon * DEGREE), Math.sin(lat * DEGREE)];
  const [east, north, up] = grid.axes.map(axis => axis.reduce((sum, value, k) => sum + value * normal[k], 0));
  const sine = Math.hypot(east, north) || 1e-300, stretch = Math.atan2(sine, up) / sine;
  return up < -0.97 ? [NaN, NaN] : [screenX(east * stretch * grid.radii[0]), screenY(north * stretch * grid.radii[1])];
}

function unproject(screen) {
  const [east, north] = placeAt(...screen).map((value, k) => value / grid.radii[k]);
  const arc = Math.hypot(east, north) || 1e-300, local = [east, north].map(v => v * Math.sin(arc) / arc);
  const [x, y, z] = [0, 1, 2].map(k => [...local, Math.cos(arc)].reduce((sum, v, j) => sum + v * grid.axes[j][k], 0));
  return [Math.atan2(z, Math.hypot(x, y)) / DEGREE, Math.atan2(y, x) / DEGREE];
}

function graticule() {
  const wrapped = lon => lon - 360 * Math.round(lon / 360), middle = unproject([view.width / 2, view.height / 2])[1];
  const inside = ([x, y]) => x >= 0 && x <= view.width - 70 && y >= 14 && y <= view.height - 4;
  const seen = multiples(0, 80, 1).map(k => unproject([view.width * (k % 9) / 8, view.height * Math.floor(k / 9) / 8]));
  const lats = seen.map(each => each[0]), lons = seen.map(each => middle + wrapped(each[1] - middle));
  for (const pole of [-90, 90]) if (inside(project(pole, 0))) lats.push(pole), lons.push(middle - 180, middle + 179.9);
  const ranges = [lats, lons].map(values => [Math.min(...values), Math.max(...values)]);
  ranges.forEach(([low, high], axis) => {
    const [first, last] = ranges[1 - axis], step = high - low > 100 ? 30 : rounded((high - low) / 3);
    for (const value of multiples(low, high, step)) {
      const along = multiples(0, 200, 1).map(k => first + (last - first) * k / 200);
      const points = along.map(other => axis ? project(other, value) : project(value, other));
      stroke(() => points.slice(1).forEach((point, k) => line(...points[k], ...point)));
      const angle = axis ? wrapped(value) : value, within = points.filter(inside);
      const at = axis && first > -last ? within[0] : within[axis ? within.length - 1 : 0];
      const size = +Math.abs(angle).toFixed(8), side = size % 180 ? (axis ? "EW" : "NS")[+(angle < 0)] : "";
      if (at) label(`${size}° ${side}`, at[0] + 3, at[1] - 3);
    }
  });
}

function scaleBars() {
  const bars = grid.kind === "profile" ? [] : [["map", INK, view.scale]];
  for (const [scale, name] of [["precision", "deviations"], ["shift", "shifts"]]) {
    const layer = layers.find(each => each.scale === scale && !each.off);
    if (layer && !(crowded() && scale === "precision")) bars.push([name, layer.colour, 1000 * pixelsPerMm(scale)]);
  }
  const left = view.width - 250, top = view.height - 20 * bars.length - 14;
  pen.fillStyle = "#ffffffe8";
  if (bars.length) pen.fillRect(left - 10, top, 260, view.height - top);
  bars.forEach(([name, colour, pixelsPerMetre], k) => {
    const metres = rounded(100 / pixelsPerMetre), right = left + metres * pixelsPerMetre, y = top + 18 + 20 * k;
    pen.strokeStyle = pen.fillStyle = colour;
    stroke(() => { line(left, y, right, y); for (const x of [left, right]) line(x, y - 4, x, y + 4); }, 1.5);
    pen.fillText(`${lengthText(metres)}, ${name}`, left + 110, y + 4);
  });
}

function onePerCell() {
  const nearest = new Map(), cellsPerMetre = view.scale / CELL / Math.max(view.size, 0.5);
  for (const station of visible) {
    const x = data.x[station[0]] * cellsPerMetre, y = data.y[station[0]] * cellsPerMetre;
    const cell = `${Math.round(x)} ${Math.round(y)}`, off = Math.hypot(x - Math.round(x), y - Math.round(y));
    if (!(nearest.get(cell)?.off <= off)) nearest.set(cell, { off, station });
  }
  return [...nearest.values()].map(each => each.station);
}

function draw() {
  const ratio = window.devicePixelRatio || 1;
  Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight, waiting: false });
  Object.assign(canvas, { width: view.width * ratio, height: view.height * ratio });
  pen.scale(ratio, ratio);
  pen.font = "11px system-ui, sans-serif";
  visible = data.x.map((x, i) => [i, screenX(x), screenY(data.y[i])])
    .filter(([, x, y]) => x > -40 && x < view.width + 40 && y > -40 && y < view.height + 40);
  spaced = visible.length > CROWD ? onePerCell() : visible;
  pen.strokeStyle = "#e9edf1";
  pen.fillStyle = SOFT;
  (grid.kind === "globe" ? graticule : rulings)();
  for (const layer of layers.filter(each => !each.off)) {
    pen.strokeStyle = pen.fillStyle = layer.colour;
    layer.draw();
  }
  pen.strokeStyle = "#e0189a";
  if (view.marked >= 0) stroke(() => pen.arc(screenX(data.x[view.marked]), screenY(data.y[view.marked]), 13, 0, TURN), 2);
  pen.fillStyle = SOFT;
  if (crowded()) cellLegend();
  else if (spaced !== visible) label("Symbols are spaced out; zoom in for more.", 6, view.height - 6);
  scaleBars();
}

function redraw() {
  if (!view.waiting) requestAnimationFrame(draw);
  view.waiting = true;
}

function fit() {
  const [[left, right], [bottom, top]] = [data.x, data.y].map(v => count ? [Math.min(...v), Math.max(...v)] : [0, 0]);
  const extent = Math.max(right - left, top - bottom) || 100;
  const width = Math.max(right - left, extent / 10), height = Math.max(top - bottom, extent / 10);
  const scale = Math.min(Math.max(canvas.clientWidth - 200, 100) / width, (canvas.clientHeight - 110) / height);
  const spacing = Math.sqrt(width * height / (count || 1));
  Object.assign(view, { x: (left + right) / 2, y: (bottom + top) / 2, scale, fitted: scale, spacing, marked: -1 });
  draw();
}

function zoom(factor, x = view.width / 2, y = view.height / 2) {
  const before = placeAt(x, y);
  view.scale = Math.min(Math.max(view.scale * factor, view.fitted / 4), Math.max(1e4, view.fitted));
  const after = placeAt(x, y);
  view.x += before[0] - after[0];
  view.y += before[1] - after[1];
  redraw();
}

function describe(x, y) {
  let i = -1, nearest = 14;
  for (const [station, sx, sy] of visible) {
    const distance = Math.hypot(sx - x, sy - y);
    if (distance < nearest) [i, nearest] = [station, distance];
  }
  tip.style.display = i < 0 ? "none" : "block";
  if (i < 0) return;
  const mm = value => `${value.toFixed(2)} mm`;
  tip.textContent = [
    data.id[i] + (data.fixed[i] ? " (fixed)" : ""),
    data.a[i] && `ellipse ${mm(data.a[i])} by ${mm(data.b[i])}, azimuth ${data.azimuth[i]}°`,
    data.sdUp[i] && `sd of height ${mm(data.sdUp[i])}`,
    data.shift[i] && `shift ${mm(data.shift[i])}`,
    data.rise[i] && `height shift ${mm(data.rise[i])}`,
    data.blocks > 1 && data.block[i] !== -1 && (data.block[i] < 0 ? "border station" : `block ${data.block[i] + 1}`),
  ].filter(Boolean).join("\n");
  tip.style.left = `${Math.max(0, Math.min(x + 14, view.width - tip.offsetWidth))}px`;
  tip.style.top = `${y + 14}px`;
}

function control(name, properties, parent = document.getElementById("layers")) {
  return parent.appendChild(Object.assign(document.createElement(name), properties));
}

for (const layer of layers) {
  const holder = control("label"), onchange = event => { layer.off = !event.target.checked; draw(); };
  control("input", { type: "checkbox", checked: !layer.off, onchange }, holder).style.accentColor = layer.colour;
  holder.append(layer.name);
}
control("input", {
  type: "range", min: -3, max: 3, step: 0.1, value: 0, title: "Size of ellipses, bars and arrows",
  oninput: event => { view.size = 2 ** event.target.value; redraw(); },
}, control("label", { textContent: "Size" }));
const buttons = control("span");
for (const [textContent, onclick] of [["+", () => zoom(2)], ["−", () => zoom(0.5)], ["Fit", fit]])
  control("button", { textContent, onclick }, buttons);

let grip = null; // the place that is held under the pointer
canvas.onpointerdown = event => { grip = placeAt(event.offsetX, event.offsetY); canvas.setPointerCapture(event.pointerId); };
canvas.onpointerup = canvas.onpointercancel = () => { grip = null; };
canvas.onpointerleave = () => { tip.style.display = "none"; };
canvas.onpointermove = event => {
  if (!grip) return describe(event.offsetX, event.offsetY);
  const [x, y] = placeAt(event.offsetX, event.offsetY);
  view.x += grip[0] - x;
  view.y += grip[1] - y;
  redraw();
};
canvas.addEventListener("wheel", event => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
}, { passive: false });
function goTo(marked) {
  Object.assign(view, { marked, x: data.x[marked], y: data.y[marked], scale: Math.max(view.scale, 90 / view.spacing) });
  canvas.scrollIntoView({ behavior: "smooth", block: "center" });
  draw();
  describe(view.width / 2, view.height / 2);
}

// An exact match first, then one in any letter case, then the first id that holds the text.
function search(text) {
  const lower = data.id.map(id => id.toLowerCase()), wanted = text.toLowerCase();
  const found = [data.id.indexOf(text), lower.indexOf(wanted), lower.findIndex(id => id.includes(wanted))].find(i => i >= 0);
  missing.textContent = text && found === undefined ? "Not on this map; see the table of stations." : "";
  if (text && found !== undefined) goTo(found);
}

control("input", { type: "search", placeholder: "Find a station by id", onchange: event => search(event.target.value.trim()) });
const missing = control("span");
for (const row of document.querySelectorAll("tr[data-station]")) row.onclick = () => {
  const marked = data.number.indexOf(+row.dataset.station);
  if (marked >= 0) goTo(marked);
};
window.onresize = redraw;
fit();
