const state = {
  ...data.start, // the network's dataset and variable, and both thresholds
  typed: "", // in the box for a variable
  listed: ALL, // the dataset of the table of links
  affected: ALL === 1 ? 0 : ALL, // the dataset of the table of effects
  enlarged: null, // until the reader chooses
};

const show = Object.fromEntries(Object.keys(tables).map((id) => [id, pagedTable(id)]));

function setSlider(id, value) {
  byId(id).value = value;
  byId(`${id}-value`).value = value.toFixed(2);
}

// Each part of the page, with the fields of the state that it shows.
const PARTS = [
  [["dataset", "variable", "share", "threshold", "enlarged"], () => {
    byId("dataset").value = state.dataset;
    byId("threshold-name").textContent = state.dataset === ALL ? "Share" : "Probability";
    setSlider("threshold", state.dataset === ALL ? state.share : state.threshold);
    byId("whole").hidden = state.variable === null;
    drawNetwork(state, chooseVariable);
  }],
  [["share"], () => {
    setSlider("consensus-share", state.share);
    show.consensus({ least: state.share });
  }],
  [["listed", "threshold"], () => {
    byId("edges-dataset").value = state.listed;
    setSlider("edges-threshold", state.threshold);
    show.edges({ among: (row) => state.listed === ALL || row.dataset === state.listed, least: state.threshold });
  }],
  // Over several datasets, the range is that of their mean effects. One dataset has its own interval.
  [["affected"], () => {
    byId("effects-dataset").value = state.affected;
    byId("effects-table").querySelector("[data-kind=range] button").textContent = state.affected === ALL ? "Range over datasets" : "95% interval";
    show.effects({ among: (row) => row.dataset === state.affected });
  }],
];

function update(change) {
  Object.assign(state, change);
  for (const [fields, draw] of PARTS) if (fields.some((field) => field in change)) draw();
}

function chooseVariable(variable) {
  byId("variable").value = variable === null ? "" : data.variables[variable];
  update({ variable });
}

function onInput(id, change) {
  byId(id).addEventListener("input", ({ target: { value } }) => update(change(value)));
}

function drawPictures() {
  drawCharts();
  for (const [id, then] of Object.entries(OF_TABLES)) show[id]?.({ then });
}

onInput("dataset", (value) => ({ dataset: Number(value), listed: Number(value) }));
onInput("edges-dataset", (value) => ({ listed: Number(value) }));
onInput("effects-dataset", (value) => ({ affected: Number(value) }));
onInput("threshold", (value) => ({ [state.dataset === ALL ? "share" : "threshold"]: Number(value) }));
onInput("consensus-share", (value) => ({ share: Number(value) }));
onInput("edges-threshold", (value) => ({ threshold: Number(value) }));
onInput("variable", (typed) => ({ typed, variable: typed.trim() ? variableNamed(typed) : null }));
byId("whole").addEventListener("click", () => chooseVariable(null));
byId("zoom").addEventListener("click", () => update({ enlarged: !byId("network-canvas").classList.contains("enlarged") }));

// A phone's toolbar changes the window's height during a scroll; only a new width needs new pictures.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  update({ enlarged: null });
  drawPictures();
});

for (const details of byId("groups")?.querySelectorAll("details") ?? []) details.addEventListener("toggle", drawCharts);

onPrinting((printing) => {
  if (printing) for (const details of document.querySelectorAll("details")) details.open = true;
});

fill(byId("variable-names"), {}, data.variables.map((value) => html("option", { value })));
byId("variable").value = data.variables[state.variable] ?? "";
for (const [id, draw] of Object.entries(show)) if (!["consensus", "edges", "effects"].includes(id)) draw({});
update({ ...state });
drawPictures();
