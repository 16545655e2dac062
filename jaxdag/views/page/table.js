const PAGE_ROWS = 10;
const MOST_SHOWN = 2000; // at once, on the screen or on paper
const collator = new Intl.Collator("en", { numeric: true });

// How each kind of column is written. Its heading names the kind, and the keys of its figures.
const WRITERS = {
  link: (row) => linkName(row),
  text: (row, key) => valueOf(row, key) ?? "",
  support: (row) => html("span", { class: valueOf(row, "support") }, valueOf(row, "support")),
  flag: (row, key) => (row[key] ? "yes" : "no"),
  count: (row, key) => row[key].toLocaleString("en"),
  fraction: (row, key) => row[key]?.toFixed(2).replace("-0.00", "0.00").replace("-", "−") ?? "–",
  figure: (row, key) => significant(row[key]),
  chance: (row, key) => significant(row[key], 2),
  range: (row, low, high) => (row[low] === null ? "–" : `${significant(row[low])} to ${significant(row[high])}`),
  fractions: (row, low, high) => `${WRITERS.fraction(row, low)} to ${WRITERS.fraction(row, high)}`,
  places: (row, low, high) => (row[low] === row[high] ? `${row[low]}` : `${row[low]} to ${row[high]}`),
};

function compareBy(key) {
  if (key === "dataset" || key === "support") return (a, b) => a[key] - b[key];
  return (a, b) => {
    const [x, y] = [valueOf(a, key), valueOf(b, key)];
    return typeof x === "string" ? collator.compare(x, y) : (x ?? -Infinity) - (y ?? -Infinity) || 0;
  };
}

// A table that is searched, sorted, paged, printed and saved. Returns the function that changes what it shows:
// `among` picks the rows to search, `least` is a threshold on the column `measure`, and `then` gets the rows listed.
function pagedTable(id) {
  const table = byId(`${id}-table`);
  const { noun, measure } = table.dataset;
  const columns = [...table.tHead.rows[0].cells].map((cell) => ({ cell, kind: cell.dataset.kind, keys: cell.dataset.keys.split(" ") }));
  const view = { among: () => true, least: 0, then: null, search: "", sortBy: null, descending: false, page: 0, all: false, printing: false };
  let rows = [];

  function caption(first, shown, weaker) {
    return [
      shown < rows.length ? `${first + 1}–${first + shown} of ` : "",
      rows.length ? counted(rows.length, noun) : `No ${noun}`,
      measure ? ` with ${measure} ≥ ${view.least.toFixed(2)}` : "",
      view.search.trim() ? ` ${rows.length > 1 ? "match" : "matches"} “${view.search.trim()}”.` : ".",
      view.search.trim() && weaker ? ` Lower the threshold to see ${weaker.toLocaleString("en")} more.` : "",
    ].join("");
  }

  function drawRow(row) {
    const marked = row.flagged || row.disagrees || row.q_value <= data.groups?.level;
    return html("tr", marked ? { class: "marked" } : {}, ...columns.map(({ cell, kind, keys }) => (
      html("td", { class: cell.className, "data-label": cell.textContent }, WRITERS[kind](row, ...keys))
    )));
  }

  function draw(change) {
    Object.assign(view, change);
    const found = matching(tables[id].filter(view.among), view.search);
    rows = measure ? found.filter((row) => row[measure] >= view.least) : found;
    if (view.sortBy) {
      const order = compareBy(view.sortBy.keys[0]);
      rows.sort((a, b) => (view.descending ? order(b, a) : order(a, b)));
    }
    const size = view.all || view.printing ? MOST_SHOWN : PAGE_ROWS;
    const first = view.printing ? 0 : view.page * size;
    const page = rows.slice(first, first + size);
    table.tBodies[0].replaceChildren(...page.map(drawRow));
    for (const column of columns) column.cell.ariaSort = column !== view.sortBy ? null : view.descending ? "descending" : "ascending";
    byId(`${id}-caption`).textContent = caption(first, page.length, found.length - rows.length);
    byId(`${id}-previous`).disabled = view.page === 0;
    byId(`${id}-next`).disabled = first + size >= rows.length;
    for (const button of ["previous", "next"]) byId(`${id}-${button}`).hidden = rows.length <= size;
    byId(`${id}-all`).hidden = rows.length <= PAGE_ROWS;
    byId(`${id}-all`).textContent = view.all ? "Show fewer" : rows.length > MOST_SHOWN ? "Show more" : "Show all";
    view.then?.(rows);
  }

  const restart = (change) => draw({ page: 0, ...change });
  byId(`${id}-search`).addEventListener("input", ({ target }) => restart({ search: target.value }));
  byId(`${id}-previous`).addEventListener("click", () => draw({ page: view.page - 1 }));
  byId(`${id}-next`).addEventListener("click", () => draw({ page: view.page + 1 }));
  byId(`${id}-all`).addEventListener("click", () => {
    restart({ all: !view.all });
    if (!view.all) table.scrollIntoView({ block: "nearest" });
  });
  byId(`${id}-csv`).addEventListener("click", () => {
    const keys = Object.keys(data.tables[id]).filter((key) => !["sign", "unit"].includes(key));
    saveCsv(id, [keys, ...rows.map((row) => keys.map((key) => valueOf(row, key)))]);
  });
  // Names sort upwards at the first click, and figures downwards, but for p-values.
  for (const column of columns) {
    const downwards = column.cell.className === "number" && !["chance", "places"].includes(column.kind);
    column.cell.addEventListener("click", () => restart({ sortBy: column, descending: column === view.sortBy ? !view.descending : downwards }));
  }
  onPrinting((printing) => draw({ printing }));
  return restart;
}

function onPrinting(listener) {
  addEventListener("beforeprint", () => listener(true));
  addEventListener("afterprint", () => listener(false));
}
