const MOST_PIXELS = 16e6; // the largest canvas that every browser allows

function download(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// As in the library's own files, text that a spreadsheet would take for a formula gets a leading apostrophe.
function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const formula = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  const text = formula ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Excel reads UTF-8 only after a byte-order mark. Some scripts trip over one, so plain ASCII goes without.
function saveCsv(name, rows) {
  const text = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
  download(`${name}.csv`, new Blob([/[^\x00-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" }));
}

// A picture that stands alone: on white, at full size, under its title and its legend.
function standalone(id) {
  const { title, key, picture } = drawn.get(id);
  const width = Math.ceil(Math.max(picture.width, 560));
  const lines = wrapped(title + data.doubt, width);
  const legend = drawLegend(key.filter((look) => !look.unused), width);
  const top = 20 * lines.length + 6;
  const size = { width: width + 24, height: Math.ceil(top + legend.height + picture.height + 32) };
  const placed = (x, y, parts) => fill(svg("g", {}), { transform: `translate(${12 + x},${12 + y})` }, parts);
  const copies = [...byId(`${id}-picture`).children].map((part) => part.cloneNode(true));
  const whole = svg(
    "svg",
    { ...size, viewBox: `0 0 ${size.width} ${size.height}`, "font-family": FONT, "font-size": 13 },
    svg("rect", { ...size, fill: "#fff" }),
    placed(0, 0, lines.map((line, at) => label(0, 20 * at + 8, line, { fill: INK }))),
    placed(0, top, legend.parts),
    placed((width - picture.width) / 2, top + legend.height + 8, copies),
  );
  return { ...size, text: new XMLSerializer().serializeToString(whole) };
}

function wrapped(text, width) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && textWidth(`${lines.at(-1)} ${word}`) <= width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

function saveSvg(id) {
  download(`${id}.svg`, new Blob([standalone(id).text], { type: "image/svg+xml" }));
}

async function savePng(id) {
  const { width, height, text } = standalone(id);
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const scale = Math.min(3, Math.sqrt(MOST_PIXELS / (width * height)));
  const canvas = html("canvas", { width: Math.floor(scale * width), height: Math.floor(scale * height) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(`${id}.png`, blob));
}

function saveFacts(id) {
  saveCsv(id, [...byId(`${id}-table`).rows].map((row) => [...row.cells].map((cell) => cell.textContent)));
}

for (const [kind, save] of Object.entries({ svg: saveSvg, png: savePng, facts: saveFacts })) {
  for (const button of document.querySelectorAll(`[data-${kind}]`)) button.addEventListener("click", () => save(button.dataset[kind]));
}
