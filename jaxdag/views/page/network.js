const LEGIBLE = 0.72; // below this scale the names are hard to read, so the picture offers to be enlarged
const PHONE = 600; // in a narrower frame it starts enlarged, and scrolls
const MOST_LINKS = 5000; // more would stall the browser and show nothing
const MOST_NEIGHBOURS = 30; // beyond this, a variable's rare neighbours keep no place in the datasets that lack them
const USUAL = 0.5; // the share from which a link is one of the study's usual ones
const ADDED = { label: "extra in this dataset", colour: GREY, halo: "#ffeb99" };
const LACKED = { label: "usual, but not seen here", colour: "#fff", halo: "#d3d9e0" };

const pairOf = ({ source, target }) => Math.min(source, target) * data.variables.length + Math.max(source, target);
const endsOf = (links) => new Set(links.flatMap((link) => [link.source, link.target]));
const unsettledPairs = new Set(tables.consensus.filter((link) => link.unsettled).map(pairOf));
const usualLinks = tables.consensus.filter((link) => link.share >= USUAL);

// What to draw: the study's links, or one dataset's together with the usual ones that it lacks.
function linksOf({ dataset, share, threshold }) {
  if (dataset === ALL) return tables.consensus.filter((link) => link.share >= share);
  const own = tables.edges.filter((link) => link.dataset === dataset && link.probability >= threshold);
  if (ALL === 1) return own;
  const [has, usual] = [own, usualLinks].map((links) => new Set(links.map(pairOf)));
  return [
    ...own.map((link) => ({ ...link, mark: usual.has(pairOf(link)) ? null : "added" })),
    ...usualLinks.filter((link) => !has.has(pairOf(link))).map((link) => ({ ...link, mark: "lacked" })),
  ];
}

// The links that any choice of dataset would draw. They decide the places, so that no variable moves.
function everyLink({ share, threshold }) {
  return [
    ...tables.consensus.filter((link) => link.share >= Math.min(share, USUAL)),
    ...tables.edges.filter((link) => link.probability >= threshold),
  ];
}

function describe(link) {
  if (link.mark === "lacked") return `${linkName(link)}: ${LACKED.label}; share ${link.share.toFixed(2)}`;
  const [support, measured] = [valueOf(link, "support"), "share" in link ? "share" : "probability"];
  const weight = `weight ${significant(link.weight)} (${WRITERS.range(link, "weight_lower", "weight_upper")})`;
  return `${linkName(link)}: ${measured} ${link[measured].toFixed(2)}; direction ${support} (${link.direction.toFixed(2)} this way); `
    + `${weight}${link.mark ? `; ${ADDED.label}` : ""}${unsettledPairs.has(pairOf(link)) ? "; unsettled: the chains disagree" : ""}`;
}

function tell(links) {
  byId("figures").replaceChildren(...links.map((link) => html("li", {}, describe(link))));
}

function drawLink(link, layout, frame) {
  const [support, strength] = [valueOf(link, "support"), link.share ?? link.probability];
  const look = link.mark === "lacked" ? LACKED
    : { ...data.looks[support], colour: data.signs[link.sign].colour, halo: link.mark && ADDED.halo };
  const { path, corner, lastRow } = course(link, look.head?.length > 0, layout, frame);
  const element = svg(
    "g",
    { class: `link ${link.mark === "lacked" ? "" : support} ${link.mark ?? ""}`, opacity: (0.55 + 0.4 * strength).toFixed(2) },
    svg("title", {}, describe(link)),
    svg("path", { d: path, fill: "none", stroke: "none", "stroke-width": 10, "pointer-events": "stroke" }), // for a finger
    ...arrow(path, corner, look, (0.8 + strength).toFixed(2)),
  );
  element.addEventListener("click", () => tell([link]));
  return { element, lastRow };
}

function drawNode(variable, box, frame, { chosen, linked }) {
  const [x, y] = frame.turned((box.start + box.end) / 2, box.across);
  const [width, height] = frame.turned(box.end - box.start, frame.breadth);
  const [paper, edge, ink] = chosen ? [INK, INK, "#fff"] : linked ? ["#fff", GREY, INK] : ["#fff", PALE, GREY];
  return svg(
    "g",
    { class: "node", "data-variable": variable, tabindex: 0, role: "button", "aria-pressed": chosen },
    svg("title", {}, data.variables[variable]),
    svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 6, fill: paper, stroke: edge }),
    label(x, y, nodeName(variable), { fill: ink, "text-anchor": "middle" }),
  );
}

// Pointing at a variable, or reaching it by keyboard, dims all but its links.
function listen(nodes, links, lines, choose) {
  const point = (variable, on) => {
    byId("network-picture").classList.toggle("pointing", on);
    nodes.get(variable).classList.toggle("near", on);
    for (const [index, { source, target }] of links.entries()) {
      if (source !== variable && target !== variable) continue;
      for (const element of [lines[index], nodes.get(source), nodes.get(target)]) element.classList.toggle("near", on);
    }
  };
  for (const [variable, node] of nodes) {
    for (const event of ["mouseenter", "focus"]) node.addEventListener(event, () => point(variable, true));
    for (const event of ["mouseleave", "blur"]) node.addEventListener(event, () => point(variable, false));
    node.addEventListener("click", () => choose(variable));
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose(variable);
      document.querySelector(`.node[data-variable="${variable}"]`)?.focus();
    });
  }
}

// `placed` are the variables that keep room in the frame, and `kept` those that are drawn even without a link.
function paint(links, { layout, placed, kept }, { variable: chosen, enlarged }, choose) {
  const frame = bestFrame(layout, placed, roomOf("network"));
  const small = frame.scale < LEGIBLE;
  const large = small && (enlarged ?? roomOf("network") < PHONE);
  byId("zoom").hidden = !small;
  byId("scrolling").hidden = !large;
  byId("zoom").textContent = large ? "Fit to frame" : "Enlarge";
  byId("network-canvas").classList.toggle("enlarged", large);

  const linked = endsOf(links);
  const variables = [...new Set([...kept, ...linked])].sort((a, b) => data.positions[a] - data.positions[b]);
  const lines = links.map((link) => drawLink(link, layout, frame));
  const nodes = new Map(variables.map((variable) => {
    const { column, row } = layout.places.get(variable);
    return [variable, drawNode(variable, frame.box(column, row), frame, { chosen: variable === chosen, linked: linked.has(variable) })];
  }));
  const elements = lines.map((line) => line.element);
  listen(nodes, links, elements, (variable) => choose(variable === chosen ? null : variable));
  const lastRow = Math.max(...lines.map((line) => line.lastRow), ...variables.map((variable) => layout.places.get(variable).row));
  const parts = [...elements.toReversed(), ...nodes.values()];
  return { width: frame.width, height: frame.heightTo(lastRow), parts, scale: large ? 0.9 : frame.scale };
}

function placesFor(state, links) {
  const { variable } = state;
  if (variable === null) {
    const kept = data.layout.variables.slice(0, data.layout.core);
    return { layout: studyLayout, placed: [...new Set([...kept, ...endsOf(everyLink(state))])], kept };
  }
  const own = (some) => some.filter((link) => link.source === variable || link.target === variable);
  const all = endsOf(own(everyLink(state)));
  const neighbours = all.size <= MOST_NEIGHBOURS ? all : endsOf([...own(usualLinks), ...links]);
  neighbours.delete(variable);
  const placed = [variable, ...neighbours];
  return { layout: neighbourhoodLayout(variable, [...neighbours]), placed, kept: placed };
}

// It takes the same room for every dataset, or the picture below it would jump.
function keyOf(state) {
  const links = everyLink(state);
  const signs = [1, -1, 0].filter((sign) => links.some((link) => link.sign === sign)).map((sign) => data.signs[sign]);
  const supports = data.supports.filter((_, support) => links.some((link) => link.support === support));
  const marks = ALL === 1 ? [] : [ADDED, LACKED].map((look) => ({ ...look, unused: state.dataset === ALL }));
  return [...signs, ...supports.map((support) => ({ ...data.looks[support], colour: INK })), ...marks];
}

function titleOf({ dataset, share, threshold, variable }, links) {
  const [added, lacked] = ["added", "lacked"].map((mark) => links.filter((link) => link.mark === mark).length);
  const [name, bound] = dataset === ALL ? ["The study's network", `share ≥ ${share.toFixed(2)}`]
    : [`Dataset ${shortened(data.datasets[dataset], 60)}`, `probability ≥ ${threshold.toFixed(2)}`];
  const around = variable === null ? "" : ` at ${shortened(data.variables[variable])}`;
  const against = dataset === ALL || ALL === 1 ? "" : `. Against the study's usual links, it adds ${added} and lacks ${lacked}`;
  return `${name}: ${counted(links.length - lacked, "link")}${around} with ${bound}${against}`;
}

function drawNetwork(state, choose) {
  const { variable, typed } = state;
  const links = linksOf(state).filter((link) => variable === null || link.source === variable || link.target === variable);
  const advice = variable === -1 ? noSuchVariable(typed)
    : links.length > MOST_LINKS ? "Too many links to draw. Raise the threshold, or choose a variable."
    : links.length || variable !== null ? "" : `Nothing to draw. Lower the threshold${ALL === 1 ? "" : ", or choose another dataset"}.`;
  byId("zoom").hidden = byId("scrolling").hidden = true;
  byId("network-picture").classList.remove("pointing");
  const picture = advice ? { advice } : paint(links, placesFor(state, links), state, choose);
  showFigure("network", variable === -1 ? "No such variable" : titleOf(state, links), keyOf(state), picture, picture.scale);
  tell(variable === null ? [] : links);

  const linked = endsOf(links.filter((link) => link.mark !== "lacked"));
  const unlinked = variable === null && links.length ? data.variables.filter((_, other) => !linked.has(other)) : [];
  byId("unlinked").textContent = unlinked.length ? `No link at this threshold: ${listed(unlinked, 30)}.` : "";
}
