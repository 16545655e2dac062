// The geometry of a network. A layout gives each variable a column and a row; a frame turns those into pixels.
const NODE_HEIGHT = 22;
const ROW_HEIGHT = 30;
const MARGIN = 6;
const BULGE = 26; // of a link within a column

const nodeName = (variable) => shortened(data.variables[variable], 18);

const studyLayout = {
  places: new Map(data.layout.variables.map((variable, node) => [variable, { column: data.layout.column[node], row: data.layout.row[node] }])),
  lanes: data.layout.lanes,
};

// One variable in the middle, those that come before it on the left, and the others on the right.
function neighbourhoodLayout(variable, neighbours) {
  const earlier = (other) => data.positions[other] < data.positions[variable];
  const columns = [neighbours.filter(earlier), [variable], neighbours.filter((other) => !earlier(other))].filter((members) => members.length);
  const places = columns.flatMap((members, column) => (
    members.map((member, row) => [member, { column, row: 1.2 * (row - members.length / 2) }])
  ));
  return { places: new Map(places), lanes: {} };
}

// Links run "along" a frame, from column to column: to the right, or downwards if it is upright. Columns take up what
// room is left, and a network with many rows keeps wide gaps between them, or its links would be too steep to follow.
function measure(layout, variables, room, upright) {
  const places = variables.map((variable) => layout.places.get(variable));
  const names = variables.map((variable) => textWidth(nodeName(variable)) + 18);
  const depths = Array(Math.max(...places.map((place) => place.column)) + 1).fill(upright ? NODE_HEIGHT : 0);
  if (!upright) for (const [node, { column }] of places.entries()) depths[column] = Math.max(depths[column], names[node]);
  const rows = [...places.map((place) => place.row), ...Object.values(layout.lanes).flat()];
  const top = Math.min(...rows);
  const span = Math.max(...rows) - top;
  const breadth = upright ? Math.max(...names) : NODE_HEIGHT;
  const spare = room - 2 * MARGIN - depths.reduce((sum, depth) => sum + depth);
  const gap = upright ? 44 : Math.min(280, Math.max(span > 50 ? 110 : 40, spare / Math.max(1, depths.length - 1)));
  const pitch = upright ? Math.max(breadth + 6, Math.min(1.6 * breadth, (room - 2 * MARGIN - breadth) / Math.max(1, span)))
    : Math.min(1.6 * ROW_HEIGHT, Math.max(ROW_HEIGHT, (0.4 * room) / (span + 1)));
  const starts = [];
  let end = MARGIN - gap;
  for (const depth of depths) {
    starts.push(end + gap);
    end += gap + depth;
  }
  const turned = (along, across) => (upright ? [across, along] : [along, across]);
  const box = (column, row) => (
    { start: starts[column], end: starts[column] + depths[column], across: (row - top) * pitch + breadth / 2 + MARGIN }
  );
  const sizeTo = (row) => turned(end + MARGIN, box(0, row).across + breadth / 2 + MARGIN);
  const [width] = sizeTo(top + span);
  const columns = depths.map((_, column) => places.filter((place) => place.column === column).map((place) => place.row));
  return { width, heightTo: (row) => sizeTo(row)[1], breadth, pitch, turned, box, columns, scale: Math.min(1, room / width) };
}

// Left to right, unless the names would be too small and standing the picture upright helps.
function bestFrame(layout, variables, room) {
  const [lying, upright] = [false, true].map((way) => measure(layout, variables, room, way));
  return lying.scale < 0.85 && upright.scale > lying.scale ? upright : lying;
}

// A link's row in each column that it skips, from left to right. Without a lane, it slips between the names.
function route(link, layout, frame) {
  const lanes = layout.lanes[`${link.source},${link.target}`] ?? layout.lanes[`${link.target},${link.source}`];
  const [first, last] = [link.source, link.target].map((end) => layout.places.get(end)).sort((a, b) => a.column - b.column);
  return frame.columns.slice(first.column + 1, last.column).map((taken, step) => {
    const row = first.row + ((last.row - first.row) * (step + 1)) / (last.column - first.column);
    const near = taken.find((other) => Math.abs(other - row) < 0.5);
    return { column: first.column + step + 1, row: lanes?.[step] ?? (near === undefined ? row : near + (row < near ? -0.5 : 0.5)) };
  });
}

// Links fan out over the side of a name, so that their arrowheads do not all coincide.
function port(box, towards, frame) {
  return box.across + 0.36 * frame.breadth * Math.tanh((towards.across - box.across) / (2 * frame.pitch));
}

// A link's path from its source, which stops short of an arrowhead; the corners of that; and its last row.
function course(link, pointed, layout, frame) {
  const [source, target] = [link.source, link.target].map((end) => layout.places.get(end));
  const loop = source.column === target.column;
  // The side of the target at which the link arrives: 1 is the far one.
  const side = (loop ? source.column < frame.columns.length - 1 : source.column > target.column) ? 1 : -1;
  const lanes = route(link, layout, frame);
  const places = [source, ...(side > 0 ? lanes.reverse() : lanes), target];
  const boxes = places.map(({ column, row }) => frame.box(column, row));
  const [entry, exit] = side > 0 ? ["end", "start"] : ["start", "end"];
  const tip = { along: boxes.at(-1)[entry], across: port(boxes.at(-1), boxes.at(-2), frame) };
  const shaft = tip.along + (pointed ? side * HEAD_LENGTH : 0);
  const at = (along, across) => frame.turned(along, across).map((pixel) => pixel.toFixed(1)).join(",");

  let [along, across] = [boxes[0][loop ? entry : exit], port(boxes[0], boxes[1], frame)];
  let path = `M${at(along, across)}`;
  for (const box of [...boxes.slice(1, -1), { start: shaft, end: shaft, across: tip.across }]) {
    const middle = loop ? shaft + side * BULGE : (along + box[entry]) / 2;
    path += `C${at(middle, across)} ${at(middle, box.across)} ${at(box[entry], box.across)}L${at(box[exit], box.across)}`;
    [along, across] = [box[exit], box.across];
  }
  const corner = (back, aside) => at(tip.along + side * back, tip.across + aside);
  return { path, corner, lastRow: Math.max(...places.map((place) => place.row)) };
}
