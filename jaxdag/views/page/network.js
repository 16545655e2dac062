const NODE_HEIGHT = 22;
const ROW_HEIGHT = 30;
const HEAD_LENGTH = 8;
const MARGIN = 16;
const LONGEST_NAME = 28;
const SMALLEST_SCALE = 0.72; // below this the names cannot be read, so the picture scrolls
const MOST_LINKS = 5000; // more would stall the browser and show nothing
const SIGNS = { 1: "positive", 0: "mixed", "-1": "negative" };

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `13px ${getComputedStyle(document.body).fontFamily}`;

function shortName(variable) {
  const letters = [...data.variables[variable]];
  if (letters.length <= LONGEST_NAME) return letters.join("");
  return `${letters.slice(0, LONGEST_NAME - 11).join("")}…${letters.slice(-10).join("")}`;
}

// One link for each pair of variables: its likelier edge, and whether the reverse passes the threshold too.
function linksOf(edges) {
  const links = new Map();
  for (const edge of [...edges].sort((a, b) => b.probability - a.probability)) {
    const reverse = links.get(`${edge.target},${edge.source}`);
    if (reverse) reverse.bothWays = true;
    else links.set(`${edge.source},${edge.target}`, { ...edge, bothWays: false });
  }
  return [...links.values()].reverse();
}

function wholeLayout(network, threshold) {
  const layout = network.layouts.find((candidate) => candidate.threshold <= threshold);
  const places = layout.variables.map((variable, node) => [variable, { column: layout.column[node], row: layout.row[node] }]);
  return { places: new Map(places), lanes: layout.lanes };
}

function neighbourhoodLayout(variable, links) {
  const likeliest = [...links].reverse();
  const causes = likeliest.filter((link) => link.target === variable).map((link) => link.source);
  const effects = likeliest.filter((link) => link.source === variable).map((link) => link.target);
  const columns = [causes, [variable], effects].filter((members) => members.length);
  const places = columns.flatMap((members, column) => (
    members.map((member, row) => [member, { column, row: 1.2 * (row - members.length / 2) }])
  ));
  return { places: new Map(places), lanes: {} };
}

// Columns are as wide as their longest name, and the gaps between them take up what room is left.
// A tall network keeps wide gaps, or its links would run too steeply to be followed.
function measure(layout, variables, links, room) {
  const places = variables.map((variable) => layout.places.get(variable));
  const widths = Array(Math.max(...places.map((place) => place.column)) + 1).fill(0);
  for (const [node, { column }] of places.entries()) {
    widths[column] = Math.max(widths[column], ruler.measureText(shortName(variables[node])).width + 18);
  }
  const rows = [...places.map((place) => place.row), ...links.flatMap((link) => lanesOf(layout, link))];
  const top = Math.min(...rows);
  const span = Math.max(...rows) - top;
  const spare = room - 2 * MARGIN - widths.reduce((sum, width) => sum + width);
  const gap = Math.min(280, Math.max(span > 50 ? 110 : 40, spare / Math.max(1, widths.length - 1)));
  const lefts = [];
  let right = MARGIN - gap;
  for (const width of widths) {
    lefts.push(right + gap);
    right += width && gap + width;
  }
  const rowHeight = Math.min(1.6 * ROW_HEIGHT, Math.max(ROW_HEIGHT, (0.4 * room) / (span + 1)));
  return {
    width: right + MARGIN,
    height: span * rowHeight + 2 * MARGIN,
    box: (column, row) => (
      { left: lefts[column], right: lefts[column] + widths[column], y: (row - top) * rowHeight + MARGIN }
    ),
  };
}

function lanesOf(layout, link) {
  return layout.lanes[`${link.source},${link.target}`] ?? layout.lanes[`${link.target},${link.source}`] ?? [];
}

// Links fan out over the side of a name, so that their arrowheads do not all coincide.
function port(box, towards) {
  return box.y + 0.36 * NODE_HEIGHT * Math.tanh((towards.y - box.y) / (3 * ROW_HEIGHT));
}

function drawLink(link, layout, frame) {
  const [source, target] = [link.source, link.target].map((variable) => layout.places.get(variable));
  const forwards = source.column < target.column;
  const [first, last] = forwards ? [source, target] : [target, source];
  const lanes = lanesOf(layout, link).map((row, step) => frame.box(first.column + step + 1, row));
  const boxes = [frame.box(first.column, first.row), ...lanes.filter((lane) => lane.right > lane.left), frame.box(last.column, last.row)];
  const start = { x: boxes[0].right, y: port(boxes[0], boxes[1]), head: link.bothWays || !forwards, side: 1 };
  const end = { x: boxes.at(-1).left, y: port(boxes.at(-1), boxes.at(-2)), head: link.bothWays || forwards, side: -1 };
  const shaft = (tip) => tip.x + (tip.head ? tip.side * (HEAD_LENGTH - 1) : 0);

  let [x, y] = [shaft(start), start.y];
  let path = `M${x},${y}`;
  for (const box of [...boxes.slice(1, -1), { left: shaft(end), right: shaft(end), y: end.y }]) {
    const middle = (x + box.left) / 2;
    path += `C${middle},${y} ${middle},${box.y} ${box.left},${box.y}H${box.right}`;
    [x, y] = [box.right, box.y];
  }
  const heads = [start, end].filter((tip) => tip.head).map((tip) => `M${tip.x},${tip.y}l${tip.side * HEAD_LENGTH},-3.5v7z`);
  const weight = link.weight === undefined ? "" : `, weight ${significant(link.weight)}`;
  const title = `${data.variables[link.source]} → ${data.variables[link.target]}: probability `
    + `${link.probability.toFixed(2)}, reverse ${link.reverse_probability.toFixed(2)}${weight}`;
  return svg(
    "g",
    { class: `link ${SIGNS[link.sign]} ${link.settled ? "settled" : "unsettled"}`, opacity: 0.35 + 0.55 * link.probability },
    svg("title", {}, title),
    svg("path", { class: "line", d: path, "stroke-width": 0.5 + 1.1 * link.probability }),
    svg("path", { class: "head", d: heads.join("") }),
  );
}

function drawNode(variable, box, chosen) {
  return svg(
    "g",
    { class: chosen ? "node chosen" : "node" },
    svg("title", {}, data.variables[variable]),
    svg("rect", { x: box.left, y: box.y - NODE_HEIGHT / 2, width: box.right - box.left, height: NODE_HEIGHT, rx: 6 }),
    svg("text", { x: (box.left + box.right) / 2, y: box.y + 4.5 }, shortName(variable)),
  );
}

function paint(layout, variables, links, { variable: chosen }, choose) {
  const graph = byId("graph");
  const room = byId("canvas").clientWidth - 26;
  const frame = measure(layout, variables, links, room);
  const scale = Math.max(SMALLEST_SCALE, Math.min(1, room / frame.width));
  const lines = links.map((link) => drawLink(link, layout, frame));
  const nodes = new Map(variables.map((variable) => {
    const { column, row } = layout.places.get(variable);
    return [variable, drawNode(variable, frame.box(column, row), variable === chosen)];
  }));
  const point = (variable, on) => {
    graph.classList.toggle("pointing", on);
    nodes.get(variable).classList.toggle("near", on);
    for (const [index, { source, target }] of links.entries()) {
      if (source !== variable && target !== variable) continue;
      for (const element of [lines[index], nodes.get(source), nodes.get(target)]) element.classList.toggle("near", on);
    }
  };
  for (const [variable, node] of nodes) {
    node.addEventListener("mouseenter", () => point(variable, true));
    node.addEventListener("mouseleave", () => point(variable, false));
    node.addEventListener("click", () => choose(variable === chosen ? null : variable));
  }
  const size = { viewBox: `0 0 ${frame.width} ${frame.height}`, width: frame.width * scale, height: frame.height * scale };
  fill(graph, size, [...lines, ...nodes.values()]);
}

function describeUnlinked(variables) {
  const linked = new Set(variables);
  const names = data.variables.filter((_, variable) => !linked.has(variable));
  const more = names.length > 30 ? ` and ${names.length - 30} more` : "";
  return names.length ? `No edge at this threshold: ${names.slice(0, 30).join(", ")}${more}.` : "";
}

function drawNetwork(state, choose) {
  const { dataset, threshold, variable } = state;
  const whole = variable === null;
  const all = edgesAt(dataset, threshold);
  const edges = whole ? all : all.filter((edge) => edge.source === variable || edge.target === variable);
  const links = linksOf(edges);
  const variables = [...new Set([...links.flatMap((link) => [link.source, link.target]), ...(whole ? [] : [variable])])];

  const pooled = dataset === POOLED;
  const name = pooled ? "All datasets" : `Dataset ${data.datasets[dataset]}`;
  const share = whole ? counted(all.length, "edge") : `${edges.length} of ${counted(all.length, "edge")}`;
  const around = whole ? "" : `, to or from ${shortName(variable)}`;
  byId("network-caption").textContent = `${name}: ${share} with `
    + `${pooled ? "mean " : ""}probability ≥ ${threshold.toFixed(2)}${around}`;
  byId("mixed").hidden = !links.some((link) => link.sign === 0);
  byId("unlinked").textContent = whole && links.length ? describeUnlinked(variables) : "";

  const advice = !variables.length ? `Nothing to draw. Lower the threshold${POOLED < 0 ? "" : ", or choose another dataset"}.`
    : links.length > MOST_LINKS ? "Too many edges to draw. Raise the threshold, or choose a variable." : "";
  fill(byId("graph"), { class: "", width: 0, height: 0 }, []).replaceChildren();
  byId("advice").textContent = advice;
  byId("advice").hidden = !advice;
  if (advice) return;
  const layout = whole ? wholeLayout(data.networks[dataset], threshold) : neighbourhoodLayout(variable, links);
  paint(layout, variables, links, state, choose);
}
