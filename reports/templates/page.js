"use strict";
const main = document.getElementById("main");
const linked = document.getElementById("linked");
const touch = matchMedia("(pointer: coarse)").matches;
const config = {
  showSendToCloud: false,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "resetScale2d", "toImage"]],
  displayModeBar: touch ? false : "hover",
  typesetMath: false,
};
let scrolled = 0;

const shownCharts = () => [...(main.hidden ? linked : main).querySelectorAll(".chart")];
const widthOf = (chart) => Math.max(chart.clientWidth, 240); // a collapsed frame has none, and Plotly needs some

async function draw() {
  for (const chart of shownCharts()) {
    if (chart.data) continue;
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    if (touch) layout.dragmode = false; // a swipe must scroll the page
    await Plotly.newPlot(chart, data, { ...layout, width: widthOf(chart) }, config);
  }
  fit();
}

function fit() {
  for (const chart of shownCharts()) {
    if (!chart.layout || chart.layout.width === widthOf(chart)) continue;
    // A relayout keeps margins that were measured for the legend's old rows. Zoom and hidden lines carry over.
    Plotly.newPlot(chart, chart.data, { ...chart.layout, width: widthOf(chart) }, config);
  }
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function route() {
  delete document.body.dataset.ready;
  const packed = document.getElementById("packed-" + location.hash.slice(1));
  const content = packed ? await unpack(packed.textContent) : "";
  if (!main.hidden) scrolled = scrollY;
  linked.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  linked.innerHTML = content;
  main.hidden = Boolean(packed);
  linked.hidden = !packed;
  scrollTo(0, packed ? 0 : scrolled);
  await draw();
  document.body.dataset.ready = "true";
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const order = heading.getAttribute("aria-sort");
  const descending = order ? order === "ascending" : heading.cellIndex > 0;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    const missing = !a.dataset.number - !b.dataset.number;
    const difference = a.dataset.number - b.dataset.number || a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    return missing || (descending ? -difference : difference);
  });
  body.append(...rows);
}

addEventListener("click", (event) => {
  const { target } = event;
  const link = target.closest('a[href^="#"]');
  if (link && location.protocol === "about:") {
    // In a notebook's frame a link would lead to the notebook's own address.
    event.preventDefault();
    location.hash = link.getAttribute("href");
  }
  const heading = target.closest(".sortable th");
  if (heading) sortBy(heading);
  if (target.matches(".to-warnings")) target.closest("main").querySelector(".warnings").scrollIntoView();
});
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", event === "beforeprint");
    fit();
  });
}
addEventListener("resize", fit);
addEventListener("hashchange", route);
route();
