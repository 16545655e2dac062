const MOST_CHARTED = 10; // rows of a table
const SECOND = { colour: VERMILLION, dashes: [4, 2.5] };

function drawOrdering() {
  const [rows, width] = [tables.variables, roomOf("ordering")];
  const picture = rowChart(width, rows, {
    name: (row, most) => shortened(data.variables[row.variable], most),
    range: [1, rows.length],
    least: 1,
    columns: Math.max(1, Math.min(Math.floor(width / 330), Math.ceil(rows.length / 15))),
    marks: (row, x, y) => [
      rule(x(row.lower), y, x(row.upper), y, { stroke: SKY, "stroke-width": 6, "stroke-linecap": "round" }),
      dot(x(row.mean_position), y, { colour: BLUE }),
    ],
  });
  const key = [{ label: "mean position", colour: BLUE, dot: true }, { label: "95% range", colour: SKY, halo: SKY }];
  showFigure("ordering", "Each variable's position in the ordering, causes first", key, picture);
}

function drawTraces({ draws, islands }) {
  const looks = [{ label: "counted", colour: BLUE }, { label: "missed the best orderings, left out", ...SECOND }];
  const lines = islands.map(({ values, counted: counts }) => ({ values, ...looks[counts ? 0 : 1] }));
  const key = looks.filter((look) => lines.some((line) => line.label === look.label));
  showFigure("traces", "Each island's mean score, less the best draw's", key, lineChart(roomOf("traces"), draws, lines, "Draw", -1));
}

function drawEdgeCounts({ labels, thresholds, counts }) {
  const lines = [{ colour: BLUE }, SECOND].map((look, group) => ({ ...look, label: shortened(labels[group]), values: counts[group] }));
  showFigure("counts", "Mean number of edges in a dataset", lines, lineChart(roomOf("counts"), thresholds, lines, "Least probability", 1));
}

function drawDifferences(matching) {
  const { labels, level, testable, caution } = data.groups;
  const rows = matching.slice(0, MOST_CHARTED);
  const strengths = [0, ...rows.flatMap((row) => [row.reference, row.other])];
  const picture = !rows.length ? { advice: "No link to draw." } : rowChart(roomOf("differences"), rows, {
    name: (row, most) => linkName(row, (name) => shortened(name, most)),
    range: [Math.min(...strengths), Math.max(...strengths)],
    marks: (row, x, y) => [
      rule(x(row.reference), y, x(row.other), y, row.q_value <= level ? { stroke: INK, "stroke-width": 2.5 } : { stroke: GREY, "stroke-dasharray": "2 3" }),
      dot(x(row.reference), y, { colour: BLUE, hollow: true }),
      dot(x(row.other), y, { colour: VERMILLION }),
    ],
  });
  const key = [
    { label: shortened(labels[0]), colour: BLUE, dot: true, hollow: true },
    { label: shortened(labels[1]), colour: VERMILLION, dot: true },
    ...(testable ? [{ label: `beyond chance (q ≤ ${level})`, colour: INK }] : []),
    { label: testable ? "could be chance" : "too few datasets to test", colour: GREY, dashes: [1.25, 1.9] },
  ];
  showFigure("differences", `Strength in each group: ${rows.length} of ${counted(matching.length, "link")}. ${caution}`.trim(), key, picture);
}

function drawShifts(matching) {
  const rows = matching.slice(0, MOST_CHARTED);
  const shifts = [0, ...rows.flatMap((row) => [row.modelled_shift, row.measured_lower, row.measured_upper].map((shift) => shift / row.unit))];
  const picture = !rows.length ? { advice: "No shift to draw." } : rowChart(roomOf("shifts"), rows, {
    name: (row, most) => `${shortName("target", row.target, most)} in ${shortName("dataset", row.dataset, most)}`,
    range: [Math.min(...shifts), Math.max(...shifts)],
    marks: (row, x, y) => [
      rule(x(row.measured_lower / row.unit), y, x(row.measured_upper / row.unit), y, { stroke: BLUE, "stroke-width": 2 }),
      dot(x(row.modelled_shift / row.unit), y, { colour: VERMILLION, hollow: true }, 6),
      dot(x(row.measured_shift / row.unit), y, { colour: BLUE }, 3),
    ],
  });
  const key = [{ label: "measured, with its 95% interval", colour: BLUE, dot: true }, { label: "expected by the network", colour: VERMILLION, dot: true, hollow: true }];
  showFigure("shifts", `Shifts in standard deviations: ${rows.length} of ${matching.length.toLocaleString("en")}`, key, picture);
}

function drawChanges(rows) {
  const looks = { level: { colour: BLUE }, noise: { colour: VERMILLION, hollow: true }, weights: { colour: INK, square: true } };
  const picture = !rows.length ? { advice: "No change to draw." } : gridChart(roomOf("changes"), rows, "dataset", "variable", ([{ what }], x, y) => (
    dot(x, y, looks[what], 5)
  ));
  const key = Object.entries(looks).map(([what, look]) => ({ ...look, label: what, dot: true }));
  showFigure("changes", `Changed variables (columns) in each dataset (rows)${picture.omitted ?? ""}`, key, picture);
}

function drawLags(rows) {
  const picture = !rows.length ? { advice: "No edge to draw." } : gridChart(roomOf("lags"), rows, "source", "target", (edges, x, y) => {
    const negative = edges.reduce((sum, edge) => sum + edge.weight, 0) < 0;
    return dot(x, y, { ...data.signs[negative ? -1 : 1], hollow: negative }, 7 * Math.sqrt(new Set(edges.map((edge) => edge.dataset)).size / ALL));
  });
  const key = [1, -1].map((sign) => ({ ...data.signs[sign], dot: true, hollow: sign < 0 }));
  const area = ALL > 1 ? ". A larger dot is in more datasets" : "";
  showFigure("lags", `Effects of earlier values (rows) on later ones (columns)${picture.omitted ?? ""}${area}`, key, picture);
}

// Each of these follows the table below it, so that a search narrows both.
const OF_TABLES = { links: drawDifferences, shifts: drawShifts, changes: drawChanges, lags: drawLags };

function drawCharts() {
  drawOrdering();
  if (data.traces) drawTraces(data.traces);
  if (data.groups) drawEdgeCounts(data.groups);
}
