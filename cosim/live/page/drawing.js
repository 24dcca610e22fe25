// Streets, heat and vehicles on one canvas over the map, and the chart. Coordinates are Web Mercator's metres.

import { amount, clock } from "./format.js";

const RAMP = [[250, 230, 110], [248, 150, 20], [210, 70, 70], [130, 35, 110], [30, 12, 70]];
const DECADES_SHOWN = 3;
const HOVER_PX = 9;
export const GRADIENT = `linear-gradient(to right, ${RAMP.map((rgb) => `rgb(${rgb})`)})`;

function colour(share) {
  const place = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(place));
  return `rgb(${from.map((value, i) => Math.round(value + (to[i] - value) * (place % 1)))})`;
}

function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

// Emissions span decades, so their scale is logarithmic. Concentrations stand on a background, so theirs is linear.
export function scaleOf(heat) {
  const high = heat.values.reduce((a, b) => Math.max(a, b), 0);
  const least = heat.values.reduce((a, b) => Math.min(a, b), high);
  if (heat.unit !== "g") return { ticks: [least, (least + high) / 2, high], share: (v) => (v - least) / (high - least || 1) };
  const low = Math.min(Math.max(least, high / 10 ** DECADES_SHOWN), high / 10);
  return { ticks: [low, Math.sqrt(low * high), high], share: (v) => Math.log(v / low) / Math.log(high / low) };
}

function toPixels(canvas, box) {
  const perMetre = canvas.clientWidth / (box.east - box.west);
  return { perMetre, x: (east) => (east - box.west) * perMetre, y: (north) => (box.north - north) * perMetre };
}

export function drawMap(canvas, box, { streets, heat, vehicles }) {
  const { pen } = cleared(canvas);
  const { perMetre, x, y } = toPixels(canvas, box);
  const stroke = (lines, style, width) => {
    pen.beginPath();
    for (const line of lines) {
      pen.moveTo(x(line[0]), y(line[1]));
      for (let i = 2; i < line.length; i += 2) pen.lineTo(x(line[i]), y(line[i + 1]));
    }
    Object.assign(pen, { strokeStyle: style, lineWidth: width }).stroke();
  };
  if (heat) {
    const { share } = scaleOf(heat);
    pen.globalAlpha = vehicles.length ? 0.55 : 0.85;
    heat.values.forEach((value, i) => {
      const [left, right] = [0, 1].map((side) => Math.round(x((heat.columns[i] + side) * heat.cell)));
      const [bottom, top] = [0, 1].map((side) => Math.round(y((heat.rows[i] + side) * heat.cell)));
      pen.fillStyle = colour(share(value));
      pen.fillRect(left, top, right - left, bottom - top);
    });
    pen.globalAlpha = 1;
  }
  stroke(streets, "#39415055", Math.min(Math.max(4 * perMetre, 0.5), 2));
  stroke(vehicles.map((vehicle) => vehicle.trail), "#0072b2aa", 1.6);
  pen.fillStyle = "#004a75";
  for (const { trail } of vehicles) {
    pen.beginPath();
    pen.arc(x(trail[0]), y(trail[1]), perMetre > 0.2 ? 3.5 : 2.2, 0, 2 * Math.PI);
    pen.fill();
  }
}

// The vehicle or else the cell under the pointer, in words.
export function describe(canvas, box, { heat, vehicles }, pointer, label) {
  const { perMetre, x, y } = toPixels(canvas, box);
  const near = vehicles.find(({ trail }) => Math.hypot(x(trail[0]) - pointer.x, y(trail[1]) - pointer.y) < HOVER_PX);
  if (near) return `${near.id}\n${near.category.replace("_", "-")}, ${Math.round(3.6 * near.speed_m_s)} km/h`;
  if (!heat) return "";
  const column = Math.floor((box.west + pointer.x / perMetre) / heat.cell);
  const row = Math.floor((box.north - pointer.y / perMetre) / heat.cell);
  const at = heat.columns.findIndex((found, i) => found === column && heat.rows[i] === row);
  return at < 0 ? "" : `${amount(heat.values[at], heat.unit)}\n${label}`;
}

export function drawChart(canvas, series, beginS, endS) {
  const { pen, width, height } = cleared(canvas);
  if (!series?.values.length) return;
  const [high, barWidth, floor] = [Math.max(...series.values), width / series.values.length, height - 15];
  series.values.forEach((value, i) => {
    const timeS = series.begin_s + i * series.step_s;
    const barHeight = ((floor - 16) * value) / (high || 1);
    pen.fillStyle = timeS + series.step_s > beginS && timeS < endS ? "#0072b2" : "#c9ced6";
    pen.fillRect(i * barWidth, floor - barHeight, Math.max(barWidth - 0.5, 0.5), barHeight);
  });
  Object.assign(pen, { fillStyle: "#555e6e", font: "11px system-ui, sans-serif" });
  const per = series.unit === "g" ? `in ${series.step_s / 60} min, whole scenario` : "as the mean of the map";
  pen.fillText(`Up to ${amount(high, series.unit)} ${per}`, 0, 12);
  pen.fillText(clock(series.begin_s), 0, height - 3);
  pen.textAlign = "right";
  pen.fillText(clock(series.begin_s + series.values.length * series.step_s), width, height - 3);
}
