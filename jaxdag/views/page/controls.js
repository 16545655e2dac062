const state = {
  dataset: data.start.dataset,
  listed: data.networks.length - 1, // the table's dataset
  variable: data.start.variable,
  threshold: data.start.threshold,
  search: "",
  sortBy: "probability",
  descending: true,
  page: 0,
};

function updateTable(change) {
  Object.assign(state, { page: 0 }, change);
  byId("table-dataset").value = state.listed;
  drawTable(state);
}

function updateNetwork(change) {
  Object.assign(state, change);
  byId("dataset").value = state.dataset;
  byId("threshold").value = state.threshold;
  byId("threshold-value").value = state.threshold.toFixed(2);
  byId("whole").hidden = state.variable === null;
  drawNetwork(state, chooseVariable);
}

function update(change) {
  updateNetwork(change);
  updateTable({});
}

function chooseVariable(variable) {
  byId("variable").value = variable === null ? "" : data.variables[variable];
  updateNetwork({ variable });
}

byId("dataset").addEventListener("change", ({ target: { value } }) => update({ dataset: Number(value), listed: Number(value) }));
byId("table-dataset").addEventListener("change", (event) => updateTable({ listed: Number(event.target.value) }));
byId("threshold").addEventListener("input", (event) => update({ threshold: Number(event.target.value) }));
byId("variable").addEventListener("input", ({ target: { value } }) => {
  const exact = data.variables.indexOf(value);
  const variable = exact < 0 ? folded.indexOf(value.trim().toLowerCase()) : exact;
  if (variable >= 0 || !value) updateNetwork({ variable: variable < 0 ? null : variable });
});
byId("whole").addEventListener("click", () => chooseVariable(null));
byId("search").addEventListener("input", (event) => updateTable({ search: event.target.value }));
byId("previous").addEventListener("click", () => updateTable({ page: state.page - 1 }));
byId("next").addEventListener("click", () => updateTable({ page: state.page + 1 }));
for (const column of byId("edge-table").tHead.rows[0].cells) {
  const sortBy = column.dataset.key;
  column.addEventListener("click", () => {
    updateTable({ sortBy, descending: sortBy === state.sortBy ? !state.descending : !(sortBy in ORDERS) });
  });
}

// A phone's toolbar changes the window's height during a scroll; only a new width needs a new picture.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) updateNetwork({});
  drawnWidth = innerWidth;
});

addEventListener("beforeprint", () => {
  for (const details of byId("verdict").querySelectorAll("details")) details.open = true;
});

byId("variables").append(...data.variables.map((value) => html("option", { value })));
chooseVariable(state.variable);
updateTable({});
