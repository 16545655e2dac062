// Pictures take their looks from attributes, not from the style sheet, so that a saved copy keeps them.
const HEAD_LENGTH = 8;
const LINE = 20; // the height of a line of text
const MOST_LINES = 40; // of a grid
const drawn = new Map(); // what each figure shows now

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `13px ${FONT}`;

function textWidth(text) {
  return ruler.measureText(text).width;
}

function label(x, y, text, attributes = {}) {
  return svg("text", { x, y: y + 4.5, fill: GREY, ...attributes }, text);
}

function rule(x1, y1, x2, y2, attributes = {}) {
  return svg("line", { x1, y1, x2, y2, stroke: PALE, ...attributes });
}

function dot(cx, cy, { colour, hollow = false, square = false }, r = 4) {
  const look = { fill: hollow ? "#fff" : colour, stroke: colour, "stroke-width": 1.5 };
  return square ? svg("rect", { x: cx - r, y: cy - r, width: 2 * r, height: 2 * r, ...look }) : svg("circle", { cx, cy, r, ...look });
}

// A line along a path, and its arrowhead. `corner` gives the point so far back from the tip, and so far to the side.
function arrow(path, corner, { colour, dashes = [], head = [], hollow = false, halo = null }, thickness) {
  const line = { d: path, fill: "none", stroke: colour, "stroke-width": thickness };
  const outline = head.map(([back, side]) => corner(HEAD_LENGTH * back, HEAD_LENGTH * side));
  return [
    halo && svg("path", { ...line, stroke: halo, "stroke-width": 7 }),
    svg("path", { class: "line", ...line, "stroke-dasharray": dashes.map((dash) => 1.6 * dash).join(" ") || "none" }),
    head.length && svg("path", { class: "head", d: `M${outline.join("L")}z`, fill: hollow ? "#fff" : colour, stroke: colour }),
  ].filter(Boolean);
}

// Each entry of a key has a label, and the look of a line or of a dot. One that is `unused` only keeps its room.
function drawLegend(key, width) {
  const parts = [];
  let [x, y] = [0, LINE / 2];
  for (const look of key) {
    const needed = 38 + textWidth(look.label);
    if (x && x + needed > width) [x, y] = [0, y + LINE];
    const path = `M${x},${y}h${look.head?.length ? 32 - HEAD_LENGTH : 32}`;
    const sample = look.dot ? [dot(x + 26, y, look)] : arrow(path, (back, side) => `${x + 32 - back},${y + side}`, look, 1.6);
    if (!look.unused) parts.push(...sample, label(x + 38, y, look.label));
    x += needed + 18;
  }
  return { parts, height: key.length ? y + LINE / 2 : 0 };
}

function roomOf(id) {
  return Math.max(240, byId(`${id}-canvas`).clientWidth - 2);
}

// `picture` has a width, a height and parts, or else the `advice` to show instead.
function showFigure(id, title, key, picture, scale = 1) {
  const show = (part, { width = 0, height = 0, parts = [] }, zoom) => {
    const size = { viewBox: `0 0 ${width} ${height}`, width: zoom * width, height: zoom * height };
    byId(`${id}-${part}`).replaceChildren();
    fill(byId(`${id}-${part}`), { ...size, "font-family": FONT, "font-size": 13 }, parts);
  };
  drawn.set(id, { title, key, picture });
  byId(`${id}-title`).textContent = title;
  byId(`${id}-advice`).textContent = picture.advice ?? "";
  for (const button of byId(`${id}-figure`).querySelectorAll("[data-svg], [data-png]")) button.disabled = !picture.parts;
  show("legend", picture.parts ? { width: roomOf(id), ...drawLegend(key, roomOf(id)) } : {}, 1);
  show("picture", picture, scale);
}

// Round numbers that enclose a range, and the function that places a value between two pixels.
function axis(low, high, from, to, least = 0) {
  const rough = Math.max((high - low || 1) / Math.max(2, Math.min(5, Math.abs(to - from) / 45)), least);
  const step = [1, 2, 5, 10].map((times) => times * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(low / step + 1e-9);
  const count = Math.max(2, Math.ceil(high / step - 1e-9) - first + 1);
  const ticks = Array.from({ length: count }, (_, at) => Number(((first + at) * step).toPrecision(9)));
  const place = (value) => Number((from + ((to - from) * (value - ticks[0])) / (ticks.at(-1) - ticks[0])).toFixed(1));
  return { place, ticks: ticks.map((tick) => [place(tick), tick.toLocaleString("en").replace("-", "−")]) };
}

// Each line has `values` and a look. Both axes reach zero.
function lineChart(width, xs, lines, xLabel, least) {
  const heights = [0, least, ...lines.flatMap((line) => line.values)];
  const [left, right, bottom] = [52, width - 14, 190];
  const x = axis(0, xs.at(-1), left, right, xs.at(-1) > 1 ? 1 : 0);
  const y = axis(Math.min(...heights), Math.max(...heights), bottom, 10);
  const parts = [
    ...y.ticks.flatMap(([at, text]) => [rule(left, at, right, at), label(left - 8, at, text, { "text-anchor": "end" })]),
    ...x.ticks.map(([at, text]) => label(at, bottom + 14, text, { "text-anchor": "middle" })),
    label((left + right) / 2, bottom + 34, xLabel, { "text-anchor": "middle" }),
    ...lines.flatMap((line) => {
      const path = `M${line.values.map((value, at) => `${x.place(xs[at])},${y.place(value)}`).join("L")}`;
      return arrow(path, null, line, lines.length > 2 ? 0.8 : 2);
    }),
  ];
  return { width, height: bottom + 46, parts };
}

// A row for each name, on one scale, in as many columns as are asked for. `marks` draws a row's figures.
function rowChart(width, rows, { name, range, least = 0, columns = 1, marks }) {
  const each = width / columns;
  const names = rows.map((row) => name(row, each < 500 ? 14 : LONGEST_NAME));
  const left = Math.min(0.62 * each, Math.max(...names.map(textWidth)) + 14);
  const length = Math.ceil(rows.length / columns);
  const height = LINE * (length + 1) + 4;
  const parts = [];
  for (let column = 0; column * length < rows.length; column++) {
    const x = axis(...range, column * each + left, (column + 1) * each - 16, least);
    for (const [at, text] of x.ticks) parts.push(label(at, 8, text, { "text-anchor": "middle" }), rule(at, LINE, at, height));
    for (const [at, row] of rows.slice(column * length, (column + 1) * length).entries()) {
      const [y, text] = [LINE * (at + 1.5), names[column * length + at]];
      const squeezed = textWidth(text) > left - 12 ? { textLength: left - 12, lengthAdjust: "spacingAndGlyphs" } : {};
      parts.push(label(column * each + left - 10, y, text, { "text-anchor": "end", fill: INK, ...squeezed }), ...marks(row, x.place, y));
    }
  }
  return { width, height, parts };
}

// A grid over two columns of names. `mark` draws the rows that fall in one cell. If not all names fit, those with most rows stay.
function gridChart(width, rows, down, across, mark) {
  const commonest = (key) => [...grouped(rows, (row) => row[key])].sort((a, b) => b[1].length - a[1].length).map(([index]) => index);
  const name = (key, index) => shortName(key, index, width < 500 ? 16 : LONGEST_NAME);
  const room = (key, indices) => Math.max(...indices.map((index) => textWidth(name(key, index)))) + 10;
  const [allLines, allColumns] = [down, across].map(commonest);
  const lines = allLines.slice(0, MOST_LINES).sort((a, b) => a - b);
  const left = room(down, lines);
  const columns = allColumns.slice(0, Math.floor((width - left) / LINE)).sort((a, b) => a - b);
  const [top, pitch] = [room(across, columns), Math.min(1.6 * LINE, (width - left) / columns.length)];
  const [x, y] = [(column) => left + pitch * (columns.indexOf(column) + 0.5), (line) => top + LINE * (lines.indexOf(line) + 0.5)];
  const [right, bottom] = [left + pitch * columns.length, top + LINE * lines.length];
  const shown = rows.filter((row) => lines.includes(row[down]) && columns.includes(row[across]));
  const parts = [
    ...lines.flatMap((line) => [rule(left, y(line), right, y(line)), label(left - 6, y(line), name(down, line), { "text-anchor": "end", fill: INK })]),
    ...columns.flatMap((column) => [
      rule(x(column), top, x(column), bottom),
      label(0, 0, name(across, column), { fill: INK, transform: `translate(${x(column)},${top - 6}) rotate(-90)` }),
    ]),
    ...[...grouped(shown, (row) => `${row[down]},${row[across]}`).values()].map((cell) => mark(cell, x(cell[0][across]), y(cell[0][down]))),
  ];
  const omitted = shown.length < rows.length ? `: room for ${shown.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")}` : "";
  return { width: right, height: bottom, parts, omitted };
}
