// Streets, heat and vehicles on one canvas over the map, and the chart. Coordinates are Web Mercator's metres.

import { colourOf } from "./colours.js";
import { amount, clock } from "./format.js";
import { drawLabels } from "./labels.js";

const HOVER_PX = 9;

function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

function toPixels(canvas, box) {
  const perMetre = canvas.clientWidth / (box.east - box.west);
  return { perMetre, x: (east) => (east - box.west) * perMetre, y: (north) => (box.north - north) * perMetre };
}

export function drawMap(canvas, box, { streets, labels, heat, scale, vehicles, worst, picked }, covered) {
  const { pen, width, height } = cleared(canvas);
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
    pen.globalAlpha = vehicles.length ? 0.55 : 0.85;
    heat.values.forEach((value, i) => {
      const [left, right] = [0, 1].map((side) => Math.round(x((heat.columns[i] + side) * heat.cell)));
      const [bottom, top] = [0, 1].map((side) => Math.round(y((heat.rows[i] + side) * heat.cell)));
      pen.fillStyle = colourOf(scale, value);
      pen.fillRect(left, top, right - left, bottom - top);
    });
    pen.globalAlpha = 1;
  }
  stroke(streets, "#39415055", Math.min(Math.max(4 * perMetre, 0.5), 2));
  const pickedLines = worst.find((street) => street.key === picked)?.lines ?? [];
  for (const [style, thickness] of [["#fff", 7], ["#0072b2", 3.5]]) stroke(pickedLines.map((row) => streets[row]), style, thickness);
  stroke(vehicles.map((vehicle) => vehicle.trail), "#0072b2aa", 1.6);
  pen.fillStyle = "#004a75";
  for (const { trail } of vehicles) {
    pen.beginPath();
    pen.arc(x(trail[0]), y(trail[1]), perMetre > 0.2 ? 3.5 : 2.2, 0, 2 * Math.PI);
    pen.fill();
  }
  const placed = (things) => things.map((thing) => ({ ...thing, x: x(thing.x), y: y(thing.y) }));
  drawLabels(pen, { width, height, perMetre, covered }, {
    receptors: placed(heat?.receptors ?? []).map((receptor) => ({ ...receptor, colour: colourOf(scale, receptor.ug_m3) })),
    worst: placed(worst),
    names: placed(labels),
  });
}

// The vehicle, the receptor or else the cell under the pointer, in words.
export function describe(canvas, box, { heat, vehicles }, pointer, label) {
  const { perMetre, x, y } = toPixels(canvas, box);
  const near = vehicles.find(({ trail }) => Math.hypot(x(trail[0]) - pointer.x, y(trail[1]) - pointer.y) < HOVER_PX);
  if (near) return `${near.id}\n${near.category.replace("_", "-")}, ${Math.round(3.6 * near.speed_m_s)} km/h`;
  if (!heat) return "";
  const receptor = heat.receptors?.find((found) => Math.hypot(x(found.x) - pointer.x, y(found.y) - pointer.y) < HOVER_PX);
  if (receptor) return `${receptor.name}\n${amount(receptor.ug_m3, heat.unit)} at this receptor`;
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
