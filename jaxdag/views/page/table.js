const PAGE_ROWS = 15;
const collator = new Intl.Collator("en", { numeric: true });
const folded = data.variables.map((name) => name.toLowerCase());

const ORDERS = {
  dataset: (a, b) => a.dataset - b.dataset,
  source: (a, b) => collator.compare(data.variables[a.source], data.variables[b.source]),
  target: (a, b) => collator.compare(data.variables[a.target], data.variables[b.target]),
};

// A word that is a whole name means that variable alone, or "x1" could never be told from "x10".
function matcher(word) {
  const whole = folded.includes(word);
  const variables = folded.map((name) => (whole ? name === word : name.includes(word)));
  const datasets = data.datasets.map((name) => !whole && name.toLowerCase().includes(word));
  return (edge) => variables[edge.source] || variables[edge.target] || datasets[edge.dataset];
}

function tableRows({ listed, threshold, search, sortBy, descending }) {
  const all = data.datasets.flatMap((_, index) => edgesAt(index, threshold));
  const pair = (edge) => edge.source * data.variables.length + edge.target;
  const shown = new Map();
  for (const edge of all) shown.set(pair(edge), (shown.get(pair(edge)) ?? 0) + 1);

  const query = search.trim().toLowerCase();
  const tests = (folded.includes(query) ? [query] : query.split(/\s+/)).map(matcher);
  const order = ORDERS[sortBy] ?? ((a, b) => a[sortBy] - b[sortBy]);
  return all
    .filter((edge) => (listed === POOLED || edge.dataset === listed) && tests.every((test) => test(edge)))
    .map((edge) => ({ ...edge, datasets: shown.get(pair(edge)) }))
    .sort((a, b) => (descending ? order(b, a) : order(a, b)));
}

function tableRow(edge, columns) {
  const texts = {
    dataset: data.datasets[edge.dataset],
    source: data.variables[edge.source],
    target: data.variables[edge.target],
    probability: edge.probability.toFixed(2),
    reverse_probability: edge.reverse_probability.toFixed(2),
    weight: significant(edge.weight),
    weight_lower: `${significant(edge.weight_lower)} to ${significant(edge.weight_upper)}`,
    datasets: `${edge.datasets} of ${data.datasets.length}`,
  };
  return html("tr", {}, ...columns.map((column) => html("td", { class: column.className }, texts[column.dataset.key])));
}

function drawTable(state) {
  const rows = tableRows(state);
  const first = state.page * PAGE_ROWS;
  const page = rows.slice(first, first + PAGE_ROWS);
  const columns = [...byId("edge-table").tHead.rows[0].cells];
  byId("edge-table").tBodies[0].replaceChildren(...page.map((edge) => tableRow(edge, columns)));
  for (const column of columns) {
    if (column.dataset.key === state.sortBy) column.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
    else column.removeAttribute("aria-sort");
  }
  const range = rows.length > PAGE_ROWS ? `${first + 1}–${first + page.length} of ` : "";
  const matching = state.search.trim() ? ` matching “${state.search.trim()}”` : "";
  byId("table-caption").textContent = `${range}${counted(rows.length, "edge")} with probability ≥ ${state.threshold.toFixed(2)}${matching}`;
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE_ROWS >= rows.length;
}
