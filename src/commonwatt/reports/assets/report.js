"use strict";

const MOST_MEMBER_ROWS = 25;
const money = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2 });

async function draw(chart) {
  const source = chart.querySelector("script");
  if (!source) return Plotly.Plots.resize(chart);
  const figure = JSON.parse(source.textContent);
  source.remove();
  await Plotly.newPlot(chart, figure.data, figure.layout, { displayModeBar: false, responsive: true });
}

// With a viewBox, the print stylesheet can scale a chart without drawing it again.
function makeChartsScalable() {
  for (const svg of document.querySelectorAll(".main-svg[width]")) {
    svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
  }
}

function restoreCharts() {
  for (const svg of document.querySelectorAll(".main-svg")) svg.removeAttribute("viewBox");
}

async function showChosenView(select) {
  const views = [...document.getElementById(select.dataset.shows).children];
  const chosen = views[select.selectedIndex];
  for (const view of views) view.hidden = view !== chosen;
  for (const chart of chosen.matches(".chart") ? [chosen] : chosen.querySelectorAll(".chart")) await draw(chart);
}

// Names only ever reach the page as textContent.
function addElement(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function memberRow(members, member) {
  const row = document.createElement("tr");
  const heading = addElement(row, "th", "");
  heading.scope = "row";
  addElement(heading, "bdi", members.names[member]);
  if (members.prosumer[member]) addElement(heading, "small", "prosumer");
  addElement(row, "td", money.format(members.alone[member]));
  const savings = members.savings.map((design) => design[member]);
  const best = Math.max(...savings);
  for (const saving of savings) {
    const cell = addElement(row, "td", money.format(saving));
    cell.classList.toggle("loss", saving < 0);
    cell.classList.toggle("best", saving > 0 && saving === best);
  }
  return row;
}

function listMembers(members) {
  const wanted = document.getElementById("search").value.trim().toLowerCase();
  const found = [...members.names.keys()].filter((i) => members.names[i].toLowerCase().includes(wanted));
  const shown = found.length > 2 * MOST_MEMBER_ROWS ? found.slice(0, MOST_MEMBER_ROWS) : found;
  document.querySelector("#member-table tbody").replaceChildren(...shown.map((i) => memberRow(members, i)));
  let status = "";
  if (found.length === 0) status = "No member has that in its name.";
  if (shown.length < found.length) status = `The first ${shown.length} of ${found.length.toLocaleString("en-US")} are shown.`;
  document.getElementById("found").textContent = status;
}

// A chart needs its width, so it is drawn only once its part of the appendix is open.
async function drawVisible(part) {
  const isOpen = (element) => !element.closest("details:not([open])");
  for (const select of part.querySelectorAll("select[data-shows]")) {
    if (isOpen(select)) await showChosenView(select);
  }
  for (const chart of part.querySelectorAll(".chart:not(.views *)")) {
    if (!isOpen(chart)) continue;
    await draw(chart);
    await new Promise((resume) => setTimeout(resume)); // let the page answer between charts
  }
}

let drawing = Promise.resolve();

function drawInTurn(part) {
  drawing = drawing.then(() => drawVisible(part));
  return drawing;
}

async function openAll() {
  delete document.body.dataset.ready;
  for (const part of document.querySelectorAll("details")) part.open = true;
  await drawInTurn(document);
  document.body.dataset.ready = "true";
}

function openLinkedPart() {
  const part = document.getElementById(location.hash.slice(1));
  if (part?.matches("details")) part.open = true;
}

async function start() {
  const memberData = document.getElementById("member-data");
  if (memberData) {
    const members = JSON.parse(memberData.textContent);
    document.getElementById("search").addEventListener("input", () => listMembers(members));
    listMembers(members);
  }
  window.addEventListener("beforeprint", makeChartsScalable);
  window.addEventListener("afterprint", restoreCharts);
  for (const select of document.querySelectorAll("select[data-shows]")) {
    select.addEventListener("change", () => showChosenView(select));
  }
  for (const part of document.querySelectorAll("details")) {
    part.addEventListener("toggle", () => part.open && drawInTurn(part));
  }
  document.getElementById("open-all")?.addEventListener("click", openAll);
  window.addEventListener("hashchange", openLinkedPart);
  openLinkedPart();
  await drawInTurn(document);
  document.body.dataset.ready = "true";
}

start();
