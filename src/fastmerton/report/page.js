"use strict";
// Sorting, search and each firm's charts. Text from the data is only ever set as textContent.

const FIRST_ROWS = 200; // laying out thousands of rows at once would hold up the page

function show(table) {
  const words = table.searchable ? document.getElementById("search").value.toLowerCase().split(/\s+/).filter(Boolean) : [];
  const sector = table.searchable && document.getElementById("sector")?.value;
  const matching = table.all.filter(row => words.every(word => row.words.includes(word)) && (!sector || row.sector === sector));
  const shown = table.whole ? matching : matching.slice(0, FIRST_ROWS);
  table.tBodies[0].replaceChildren(...shown);
  table.more.hidden = shown.length === matching.length;
  table.more.textContent = `Show all ${matching.length.toLocaleString("en")}`;
  return matching.length;
}

function sortBy(table, heading) {
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : heading.classList.contains("number");
  table.querySelectorAll("th").forEach(other => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const compare = new Intl.Collator("en", {numeric: true}).compare;
  const keys = new Map(table.all.map(row => {
    const cell = row.cells[heading.cellIndex];
    return [row, cell.dataset.value === undefined ? cell.textContent : Number(cell.dataset.value)];
  }));
  table.all.sort((one, other) => {
    const [a, b] = [keys.get(one), keys.get(other)];
    if (a === "" || b === "") return (a === "") - (b === ""); // blanks go last either way
    return (descending ? -1 : 1) * (typeof a === "number" ? a - b : compare(a, b));
  });
  show(table);
}

function shape(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

const percent = value => `${Number((100 * value).toPrecision(2))}%`;

// A line of probabilities. Each point has a position from 0 to 1, a label on the axis, and one above it.
function chart(parent, title, points) {
  const svg = shape(parent, "svg", {viewBox: "0 0 480 250", role: "img", "aria-label": title});
  const known = points.filter(point => point.value !== null);
  const top = 1.15 * Math.max(1e-5, ...known.map(point => point.value));
  const step = [1, 2, 5, 10].map(m => m * 10 ** Math.floor(Math.log10(top / 5))).find(size => top / size <= 5);
  const x = point => 62 + 390 * point.position;
  const y = value => 220 - 185 * value / top;
  shape(svg, "text", {x: 0, y: 14, "font-weight": "bold", "font-size": 13}, title);
  for (let level = 0; level <= top; level += step) {
    shape(svg, "line", {x1: 48, x2: 470, y1: y(level), y2: y(level), stroke: "#e6e6e6"});
    shape(svg, "text", {x: 44, y: y(level) + 4, "text-anchor": "end"}, percent(level));
  }
  shape(svg, "polyline", {points: known.map(p => `${x(p)},${y(p.value)}`).join(" "), fill: "none", stroke: "#2a6496", "stroke-width": 2});
  for (const point of points) shape(svg, "text", {x: x(point), y: 240, "text-anchor": "middle"}, point.tick);
  for (const point of known) {
    shape(shape(svg, "circle", {cx: x(point), cy: y(point.value), r: 3, fill: "#2a6496"}), "title", {}, percent(point.value));
    shape(svg, "text", {x: x(point), y: y(point.value) - 8, "text-anchor": "middle", fill: "#555"}, point.label);
  }
}

let data;
function openFirm(row) {
  data ??= JSON.parse(document.getElementById("data").textContent);
  const key = Number(row.dataset.key), dialog = document.getElementById("firm"), charts = dialog.querySelector("div");
  const last = data.dates.length - 1;
  dialog.querySelector("h2").textContent = row.cells[0].textContent;
  dialog.querySelector("p").textContent = data.why[key] ? `What raises its risk: ${data.why[key]}.` : "Nothing raises its risk much above a typical listed firm's.";
  charts.replaceChildren();
  chart(charts, `History: default in ${data.span}, and rating`, data.dates.map((date, k) => ({
    position: k / Math.max(last, 1),
    tick: (last - k) % 4 ? "" : date.slice(0, 7),
    value: data.past_frequencies[key][k],
    label: data.letters[data.past_ratings[key][k]],
  })));
  chart(charts, "Term structure: default by then, and fair spread", data.terms.map((years, k) => ({
    position: Math.sqrt(years / data.terms.at(-1)),
    tick: years < 1 ? `${12 * years}m` : `${years}y`,
    value: data.frequencies[key][k],
    label: `${Math.round(1e4 * data.spreads[key][k]).toLocaleString("en")} bp`,
  })));
  dialog.showModal();
}

const search = document.getElementById("search");
const tables = [...document.querySelectorAll("table")];
for (const table of tables) {
  table.all = [...table.tBodies[0].rows];
  table.searchable = Boolean(search && search.compareDocumentPosition(table) & Node.DOCUMENT_POSITION_FOLLOWING && table.querySelector("th").textContent === "Firm");
  for (const row of table.all) {
    row.words = [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase();
    row.sector = row.querySelector(".sector")?.textContent;
  }
  table.more = table.parentNode.appendChild(document.createElement("button"));
  table.more.onclick = () => { table.whole = true; show(table); };
  table.onclick = table.onkeydown = event => {
    const heading = event.target.closest("th"), row = event.target.closest("tr[data-key]");
    if (event.type === "click" && heading) sortBy(table, heading);
    if (row && (event.type === "click" || event.key === "Enter")) { event.preventDefault(); openFirm(row); }
  };
  show(table);
}
if (search) {
  const found = document.getElementById("found"), hint = document.getElementById("data") ? "Click a heading to sort, or a firm for its charts." : "Click a heading to sort.";
  found.textContent = hint;
  const sectors = document.getElementById("sector") ?? {};
  search.oninput = sectors.onchange = () => {
    const count = tables.filter(table => table.searchable).reduce((total, table) => total + show(table), 0);
    found.textContent = search.value || sectors.value ? `${count.toLocaleString("en")} found` : hint;
  };
}
window.onbeforeprint = () => tables.forEach(table => { table.whole = true; show(table); });
