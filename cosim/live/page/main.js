// The controls, and what is asked of the server. Names from devices only ever become text, never markup.

import { GRADIENT, describe, drawChart, drawMap, scaleOf } from "./drawing.js";
import { amount, clock } from "./format.js";

const [VEHICLES_EVERY_MS, SUMS_EVERY_MS, PLAY_EVERY_MS, LONGEST_REST_MS] = [150, 700, 350, 5000];
const LIVE_SPAN_S = 300;
const PIXELS_A_CELL = 4;
const $ = (id) => document.getElementById(id);
const map = L.map("map", { zoomAnimation: false, zoomSnap: 0.25, minZoom: 2, maxZoom: 19 }).setView([0, 0], 2);
const shown = { streets: [], heat: null, vehicles: [] };
let [about, framed, tiles, playing, pointer] = [null, null, null, false, null];
let generation = 0; // an answer to an older question is dropped

async function ask(route, query = {}) {
  const filled = Object.entries(query).filter(([, value]) => value !== "");
  const reply = await fetch(`api/${route}?${new URLSearchParams(filled)}`);
  if (!reply.ok) throw new Error(`The server answers ${reply.status}.`);
  return reply.json();
}

function box() {
  const bounds = map.getBounds();
  const [low, high] = [bounds.getSouthWest(), bounds.getNorthEast()].map((corner) => L.CRS.EPSG3857.project(corner));
  return { west: low.x, south: low.y, east: high.x, north: high.y };
}

const isLive = () => $("mode").value === "live";
const isAir = () => $("layer").value.endsWith("ug_m3");
const choice = () => ({ scenario: $("scenario").value, layer: $("layer").value, category: $("category").value });

function notify(text) {
  Object.assign($("notice"), { textContent: text, hidden: !text });
}

function offer(select, labels) {
  if (JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(labels.map(([value]) => value))) return;
  const chosen = select.value;
  select.replaceChildren(...labels.map(([value, label]) => new Option(label, value, false, value === chosen)));
}

function timeShown() {
  const spanS = isLive() ? LIVE_SPAN_S : Number($("span").value);
  if (!spanS) return [about.begin_s, about.end_s];
  const beginS = isLive() ? Math.max(about.end_s - spanS, about.begin_s) : Number($("time").value);
  const whole = (timeS, round) => round(timeS / about.step_s) * about.step_s; // a run without trajectories has only intervals
  return [whole(beginS, Math.floor), Math.min(whole(beginS + spanS, Math.ceil), about.end_s)];
}

function redraw() {
  drawMap($("drawing"), box(), shown);
  const text = pointer ? describe($("drawing"), box(), shown, pointer, $("legend-title").textContent) : "";
  Object.assign($("tip"), { textContent: text, hidden: !text });
  if (!text) return;
  const left = Math.min(pointer.x + 14, $("map").clientWidth - $("tip").offsetWidth);
  Object.assign($("tip").style, { left: `${left}px`, top: `${Math.max(pointer.y - 50, 0)}px` });
}

async function loadScenario() {
  offer($("scenario"), (await ask("scenarios")).map((name) => [name, name]));
  const scenario = $("scenario").value;
  if (!scenario) return notify("No scenario yet. Post records to /api/vehicles/step, or start the server with a run.");
  const found = await ask("map/about", { scenario });
  if (scenario !== $("scenario").value) return;
  about = found.bounds ? found : null;
  notify(about ? "" : "No traffic yet.");
  if (!about) return;
  offer($("layer"), Object.entries(about.layers));
  offer($("category"), [["", "All"], ...about.categories.map((kind) => [kind, kind.replace("_", "-")])]);
  Object.assign($("time"), { min: about.begin_s, max: about.end_s - 60 });
  if (framed !== scenario) await frame((framed = scenario));
}

async function frame(scenario) {
  $("mode").value = about.kind === "run" ? "history" : "live";
  $("time").value = about.begin_s;
  tiles?.remove();
  if (about.tiles && about.geographic) {
    const attribution = about.tiles.includes("openstreetmap") ? "© OpenStreetMap contributors" : "";
    tiles = L.tileLayer(about.tiles, { attribution, opacity: 0.6, maxZoom: 19 }).addTo(map);
  }
  const [west, south, east, north] = about.bounds;
  const isSimulation = about.kind === "simulation"; // its traffic has only begun
  Object.assign(shown, { heat: null, vehicles: [], streets: await ask("map/streets", { scenario }) });
  const inOrder = [0, 1].map((axis) => shown.streets.map((line) => line[axis]).sort((a, b) => a - b));
  const mostStreets = [0.02, 0.98].map((share) => inOrder.map((values) => values[Math.floor(share * values.length)]));
  const corners = isSimulation ? mostStreets : [[west, south], [east, north]];
  map.fitBounds(corners.map((corner) => L.CRS.EPSG3857.unproject(L.point(corner))), { maxZoom: 16, animate: false });
}

async function loadSums() {
  for (const id of ["play", "span", "time"]) $(id).disabled = isLive();
  $("category").disabled = isAir();
  if (!about) return;
  const [mine, [beginS, endS], size] = [++generation, timeShown(), map.getSize()];
  const across = Math.min(Math.ceil(Math.max(size.x, size.y) / PIXELS_A_CELL), 400);
  const [heat, series] = await Promise.all([
    ask("map/heat", { ...choice(), ...box(), begin_s: beginS, end_s: endS, across }),
    ask("map/series", choice()),
  ]);
  if (mine !== generation) return;
  shown.heat = heat;
  const [label, cellM] = [about.layers[$("layer").value], heat.cell * Math.cos((map.getCenter().lat * Math.PI) / 180)];
  const cell = cellM < 1000 ? `${Math.round(cellM)} m` : `${(cellM / 1000).toPrecision(3)} km`;
  $("legend").hidden = !heat.values.length;
  $("legend-title").textContent = isAir() ? `${label}, mean of each ${cell} cell` : `${label} in each ${cell} cell`;
  const ticks = scaleOf(heat).ticks.map((value) => amount(value, heat.unit));
  $("ticks").replaceChildren(...ticks.map((text) => Object.assign(document.createElement("span"), { textContent: text })));
  const inView = amount(heat.values.reduce((a, b) => a + b, 0), "g");
  $("total").textContent = isAir() ? "" : `${inView} in view${isLive() ? ", last 5 min" : ""}`;
  if (!isLive()) $("clock").textContent = `${clock(beginS)} to ${clock(endS)}`;
  drawChart($("chart"), series, beginS, endS);
  redraw();
}

async function loadVehicles() {
  if (!about || !isLive()) return;
  const found = await ask("map/vehicles", { ...choice(), ...box() });
  if (!isLive()) return;
  shown.vehicles = found.vehicles;
  $("clock").textContent = found.time_s === null ? "This run has ended." : `${clock(found.time_s, true)}, ${found.under_way} under way`;
  redraw();
}

function play(on) {
  playing = on;
  $("play").textContent = on ? "Pause" : "Play";
}

async function advance() {
  if (!playing || isLive()) return;
  const nextS = Number($("time").value) + Math.max(60, Number($("span").value) / 5);
  if (nextS >= about.end_s) return play(false);
  $("time").value = nextS;
  await loadSums();
}

const unreachable = () =>
  about?.kind === "simulation" ? "The run has ended, or its server is gone. `cosim serve RUN` shows its history." : "The server cannot be reached.";
const safely = (work) => work().catch((error) => notify(error instanceof TypeError ? unreachable() : error.message));

// With `restFactor`, slow work rests for that many times its duration, and so leaves the server to the vehicles.
async function repeat(work, everyMs, restFactor = 0) {
  const startedMs = performance.now();
  await safely(work);
  const restMs = Math.min(restFactor * (performance.now() - startedMs), LONGEST_REST_MS);
  setTimeout(repeat, Math.max(everyMs, restMs), work, everyMs, restFactor);
}

async function refresh(force) {
  const before = JSON.stringify(about);
  await loadScenario();
  if (force || JSON.stringify(about) !== before || (about && about.kind !== "run")) await loadSums();
}

function showMoment() {
  if ($("span").value === "0") $("span").value = "300";
  safely(loadSums);
}

$("ramp").style.background = GRADIENT;
$("scenario").addEventListener("change", () => safely(() => refresh(true)));
for (const id of ["layer", "category", "span", "mode"]) {
  $(id).addEventListener("change", () => {
    shown.vehicles = [];
    safely(loadSums);
  });
}
$("time").addEventListener("input", showMoment);
$("play").addEventListener("click", () => {
  if (Number($("time").value) >= Number($("time").max)) $("time").value = $("time").min;
  play(!playing);
  showMoment();
});
map.on("move", redraw).on("moveend", () => safely(loadSums));
map.on("mousemove click mouseout", (event) => {
  pointer = event.type === "mouseout" ? null : event.containerPoint;
  redraw();
});
new ResizeObserver(() => map.invalidateSize()).observe($("map"));
repeat(refresh, SUMS_EVERY_MS, 2);
repeat(loadVehicles, VEHICLES_EVERY_MS);
repeat(advance, PLAY_EVERY_MS);
