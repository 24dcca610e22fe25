// The controls, and what is asked of the server. Names from devices only ever become text, never markup.

import { describe, drawChart, drawMap } from "./drawing.js";
import { amount, clock, distance, period } from "./format.js";
import { $, heldScale, say, showAir, showLegend, showList, showScaleBar } from "./panel.js";

const [VEHICLES_EVERY_MS, SUMS_EVERY_MS, PLAY_EVERY_MS, LONGEST_REST_MS] = [150, 700, 350, 5000];
const LIVE_SPAN_S = 300;
const PIXELS_A_CELL = 4;
const [RECEPTORS_LISTED, WORST_EVERY_MS] = [5, 3000];
const map = L.map("map", { attributionControl: false, zoomAnimation: false, zoomSnap: 0.25, minZoom: 2, maxZoom: 19 }).setView([0, 0], 2);
const shown = { streets: [], labels: [], heat: null, scale: null, vehicles: [], worst: [], picked: null };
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
const airLayer = () => about?.air[$("layer").value];
const unprojected = (x, y) => L.CRS.EPSG3857.unproject(L.point(x, y));
const trueMetres = (metres) => metres * (about?.geographic === false ? 1 : Math.cos((map.getCenter().lat * Math.PI) / 180));
const choice = () => ({ scenario: $("scenario").value, layer: $("layer").value, category: $("category").value });

function notify(text) {
  Object.assign($("notice"), { textContent: text, hidden: !text });
}

function offer(select, labels) {
  if (JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(labels.map(([value]) => value))) return;
  const chosen = select.value;
  select.replaceChildren(...labels.map(([value, label]) => new Option(label, value, false, value === chosen)));
}

// Whole steps, and as many at every moment, so that moments compare. Air, and a run without trajectories, have only intervals.
function timeShown() {
  const spanS = isLive() ? LIVE_SPAN_S : Number($("span").value);
  if (!spanS) return [about.begin_s, about.end_s];
  const stepS = airLayer()?.step_s ?? about.step_s;
  const whole = (timeS, round) => round(timeS / stepS) * stepS;
  const lastS = whole(about.end_s, Math.ceil) - whole(spanS, Math.ceil);
  const beginS = isLive() ? lastS : Math.min(whole(Number($("time").value), Math.floor), lastS);
  return [beginS, beginS + whole(spanS, Math.ceil)];
}

function redraw() {
  const view = box();
  showScaleBar(trueMetres(view.east - view.west) / $("map").clientWidth);
  const covered = [$("wind"), $("scale-bar"), $("credit"), map.zoomControl.getContainer()].map((element) => {
    const [own, all] = [element, $("map")].map((found) => found.getBoundingClientRect());
    return { x: own.x - all.x + own.width / 2, y: own.y - all.y + own.height / 2, width: own.width, height: own.height };
  });
  drawMap($("drawing"), view, shown, covered);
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
  Object.assign(shown, { streets: [], labels: [], heat: null, vehicles: [], worst: [], picked: null });
  listWorst();
  listReceptors();
  tiles?.remove();
  const hasTiles = about.tiles && about.geographic;
  if (hasTiles) tiles = L.tileLayer(about.tiles, { opacity: 0.6, maxZoom: 19 }).addTo(map);
  const [west, south, east, north] = about.bounds;
  const isSimulation = about.kind === "simulation"; // its traffic has only begun
  const [streets, { labels, credit }] = await Promise.all([ask("map/streets", { scenario }), ask("map/names", { scenario })]);
  if (scenario !== framed) return;
  Object.assign(shown, { streets, labels });
  say("credit", hasTiles && about.tiles.includes("openstreetmap") ? "© OpenStreetMap contributors" : credit);
  const inOrder = [0, 1].map((axis) => shown.streets.map((line) => line[axis]).sort((a, b) => a - b));
  const mostStreets = [0.02, 0.98].map((share) => inOrder.map((values) => values[Math.floor(share * values.length)]));
  const corners = isSimulation ? mostStreets : [[west, south], [east, north]];
  map.fitBounds(corners.map((corner) => unprojected(...corner)), { maxZoom: 16, animate: false });
  safely(loadWorst);
}

function zoomTo(points) {
  map.fitBounds(points, { maxZoom: 17, padding: [40, 40], animate: false });
  $("map").scrollIntoView({ block: "nearest" }); // on a phone the lists lie below it
}

function pick(street) {
  shown.picked = street.key;
  const lines = street.lines.map((row) => shown.streets[row]);
  zoomTo([unprojected(street.x, street.y), ...lines.flatMap((line) => line.flatMap((x, i) => (i % 2 ? [] : [unprojected(x, line[i + 1])])))]);
  listWorst();
  redraw();
}

function listWorst() {
  showList("worst", shown.worst.map((street) => ({ ...street, pressed: street.key === shown.picked })), pick);
}

async function loadWorst() {
  if (!about || !shown.streets.length) return;
  const { scenario, layer } = choice();
  const found = await ask("map/worst", { scenario, layer });
  if (scenario !== framed || layer !== $("layer").value) return;
  const per = about.kind === "run" ? "/km/h" : "/km";
  shown.worst = found.streets.map((street) => ({ ...street, key: String(street.lines), value: amount(street.g_km, "g") + per }));
  say("worst-title", found.title);
  say("worst-basis", found.basis);
  listWorst();
  redraw();
}

function listReceptors(receptors = []) {
  say("receptors-title", receptors.length > RECEPTORS_LISTED ? `The highest of ${receptors.length} receptors` : "Receptors");
  const items = receptors.slice(0, RECEPTORS_LISTED).map((found) => ({ ...found, value: amount(found.ug_m3, "µg/m³") }));
  showList("receptors", items, ({ x, y }) => zoomTo([unprojected(x, y)]));
}

async function loadSums() {
  const air = airLayer();
  for (const id of ["play", "span", "time"]) $(id).disabled = isLive() || Boolean(air?.is_year);
  $("chart").hidden = Boolean(air?.is_year);
  [$("by-category").hidden, $("by-standard").hidden] = [Boolean(air), !air];
  if (air) offer($("standard"), Object.keys(air.scales).map((name) => [name, name]));
  if (!about) return;
  const [mine, [beginS, endS], size] = [++generation, timeShown(), map.getSize()];
  const across = Math.min(Math.ceil(Math.max(size.x, size.y) / PIXELS_A_CELL), 400);
  const [heat, series] = await Promise.all([
    ask("map/heat", { ...choice(), ...box(), begin_s: beginS, end_s: endS, across }),
    ask("map/series", choice()),
  ]);
  if (mine !== generation) return;
  const asked = choice();
  const spanKey = isLive() || Number($("span").value) ? endS - beginS : "all";
  const scale = air?.scales[$("standard").value] ?? heldScale(JSON.stringify([asked.scenario, asked.layer, heat.cell, spanKey]), heat.scale, about);
  Object.assign(shown, { heat, scale });
  const [label, cell] = [about.layers[asked.layer], distance(heat.model_cell_m ?? trueMetres(heat.cell))];
  const periodS = air ? heat.period_s : [Math.max(beginS, about.begin_s), Math.min(endS, about.end_s)];
  showLegend(air ? `${label}, by ${cell} cell` : `${label} in each ${cell} cell`, scale, heat.unit, periodS, air, about.kind === "run");
  showAir(air, heat, scale);
  listReceptors(heat.receptors);
  const inView = amount(heat.values.reduce((a, b) => a + b, 0), "g");
  $("total").textContent = air ? "" : `${inView} in view${isLive() ? ", last 5 min" : ""}`;
  if (!isLive()) $("clock").textContent = periodS ? period(periodS) : "The whole year";
  drawChart($("chart"), series, ...(periodS ?? []));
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
  if (!playing || isLive() || !about) return;
  if (airLayer()?.is_year || timeShown()[1] >= about.end_s) return play(false);
  const nextS = Number($("time").value) + Math.max(60, Number($("span").value) / 5);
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
  if (about && before !== "null" && JSON.parse(before).kind !== about.kind) safely(loadWorst);
  if (force || JSON.stringify(about) !== before || (about && about.kind !== "run")) await loadSums();
}

function showMoment() {
  if ($("span").value === "0") $("span").value = "300";
  safely(loadSums);
}

$("scenario").addEventListener("change", () => safely(() => refresh(true)));
for (const id of ["layer", "category", "standard", "span", "mode"]) {
  $(id).addEventListener("change", () => {
    shown.vehicles = [];
    safely(loadSums);
  });
}
$("layer").addEventListener("change", () => safely(loadWorst));
$("time").addEventListener("input", showMoment);
$("play").addEventListener("click", () => {
  if (!playing && about && $("span").value !== "0" && timeShown()[1] >= about.end_s) $("time").value = $("time").min;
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
repeat(async () => about?.kind === "simulation" && loadWorst(), WORST_EVERY_MS, 2);
repeat(advance, PLAY_EVERY_MS);
