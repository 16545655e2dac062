// Users' names reach the page only as text nodes and attribute values, never as markup.
const data = JSON.parse(byId("data").textContent);
const ALL = data.datasets.length; // in place of a dataset: the whole study
const { ink: INK, grey: GREY, pale: PALE, blue: BLUE, sky: SKY, vermillion: VERMILLION } = data.colours;
const FONT = 'Arial, "Liberation Sans", Helvetica, sans-serif'; // of pictures, which must open in other programs
const LONGEST_NAME = 28;

// The file holds each table column by column, which is smaller.
const tables = Object.fromEntries(Object.entries(data.tables).map(([id, table]) => {
  const columns = Object.entries(table);
  return [id, columns[0][1].map((_, row) => Object.fromEntries(columns.map(([key, values]) => [key, values[row]])))];
}));

// These columns hold indices into a list of names.
const NAMES = {
  ...Object.fromEntries(["source", "target", "first", "second", "variable"].map((key) => [key, data.variables])),
  dataset: [...data.datasets, "all"],
  support: data.supports,
};

function valueOf(row, key) {
  return key in NAMES ? NAMES[key][row[key]] : row[key];
}

function byId(id) {
  return document.getElementById(id);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) element.append(child);
  return element;
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(byId("network-picture").namespaceURI, tag), attributes, children);
}

function grouped(rows, keyOf) {
  const groups = new Map();
  for (const row of rows) groups.has(keyOf(row)) ? groups.get(keyOf(row)).push(row) : groups.set(keyOf(row), [row]);
  return groups;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function listed(names, most) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

function significant(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const text = size !== 0 && (size < 1e-3 || size >= 1e6) ? value.toExponential(digits - 1)
    : size >= 100 ? value.toFixed(0) : value.toPrecision(digits);
  return text.replaceAll("-", "−");
}

// The end of a name is kept, since that is often what tells names apart.
function shortened(name, most = LONGEST_NAME) {
  const letters = [...name.replace(/\s+/g, " ")];
  const end = Math.floor(0.36 * most);
  return (letters.length <= most ? letters : [...letters.slice(0, most - end - 1), "…", ...letters.slice(-end)]).join("");
}

// Datasets are often named alike, as "uniform_red" and "uniform_blue". What they all begin with is the first to go.
const sharedStart = data.datasets.reduce((start, name) => {
  while (!name.startsWith(start)) start = start.slice(0, -1);
  return start;
}).replace(/[^_ .\/-]*$/, "");

function shortName(key, index, most) {
  const name = NAMES[key][index];
  return shortened(key === "dataset" && sharedStart && name.length > most ? `…${name.slice(sharedStart.length)}` : name, most);
}

// A link with no direction gets no arrow.
function linkName(row, write = (name) => name) {
  const [from, to] = ("first" in row ? [row.first, row.second] : [row.source, row.target]).map((end) => write(data.variables[end]));
  return `${from} ${"first" in row || valueOf(row, "support") === "open" ? "–" : "→"} ${to}`;
}
