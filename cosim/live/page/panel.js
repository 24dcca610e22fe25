// The legend and the lists. All that they show is set as text, never as markup.

import { gradientOf, shareOf } from "./colours.js";
import { amount, clock, distance, duration, period } from "./format.js";

const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const LIMIT_PERIODS = { year: "the annual mean", day: "a day's mean" };
const LONGEST_BAR_PX = 120;
const held = new Map();
const listed = new Map();

export const $ = (id) => document.getElementById(id);
const unbroken = (text) => text.replace(/(\d) (?=%|µg|k?m\b)/g, "$1\u00a0");
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

export function say(id, words = "") {
  const text = unbroken(words);
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

// While records still come, a scale only ever widens, and remembers when it did.
export function heldScale(key, scale, about) {
  const before = held.get(key);
  if (about.kind === "run") return scale;
  if (!before?.high) held.set(key, scale);
  else if (scale.high > before.high) held.set(key, { ...scale, widened: { from: before.high, byS: about.end_s } });
  return held.get(key);
}

function scaleNote({ logarithmic, limit }, air, isFinal) {
  if (logarithmic) return `Logarithmic scale, ${isFinal ? "the same at every moment of the run" : "held until a cell outgrows it"}.`;
  if (!limit) return `Linear scale, the same at every moment. ${air.pollutant} has no limit for health.`;
  const anchor = `${amount(limit.ug_m3, "µg/m³")}, ${limit.name} for ${LIMIT_PERIODS[limit.period] ?? `the mean of ${limit.period}`}`;
  const caveat = !air.is_year
    ? "It is only a yardstick: a mean over another period is no verdict."
    : limit.period === "year"
      ? "A kerb can be higher than its cell; the report has the verdicts."
      : "It is only a yardstick: an annual mean is no verdict on it.";
  return `Linear scale; orange begins above ${anchor}. ${caveat}`;
}

export function showLegend(title, scale, unit, periodS, air, isFinal) {
  $("legend").hidden = false;
  say("legend-title", title);
  say("period", periodS ? `${air ? "Mean" : "Sum"} of ${duration(periodS[1] - periodS[0])}, ${period(periodS)}` : "Mean of the year");
  $("ramp").style.background = gradientOf(scale);
  const values = scale.logarithmic ? [1, 10, 100, 1000].map((times) => times * scale.low) : [0, scale.high / 2, scale.high];
  const ticks = values.map((value, i) => {
    const percent = (100 * i) / (values.length - 1);
    const sign = scale.logarithmic && percent === 0 ? "≤ " : scale.limit && percent === 100 ? "≥ " : "";
    const tick = element("span", sign + amount(value, unit));
    Object.assign(tick.style, { left: `${percent}%`, transform: `translateX(-${percent % 100 ? 50 : percent}%)` });
    return tick;
  });
  $("ticks").replaceChildren(...(scale.high ? ticks : []));
  say("scale-note", scale.high ? scaleNote(scale, air, isFinal) : "There is none of this anywhere.");
  const { widened } = scale;
  say("widened", widened ? `The scale had to widen by ${clock(widened.byS)}. Until then it ended at ${amount(widened.from, unit)}.` : "");
}

function windInWords({ speed_m_s, from_deg, share }) {
  if (!speed_m_s) return "Calm";
  const speed = `Wind ${speed_m_s.toFixed(1)} m/s`;
  if (from_deg === null) return `${speed}, of no one direction`;
  const from = `from the ${COMPASS[Math.round(from_deg / 45) % 8]}`;
  return share ? `${speed} on average, most often ${from} (${Math.round(100 * share)} %)` : `${speed} ${from} (${Math.round(from_deg)}°)`;
}

export function showAir(air, { wind, background_ug_m3: background, highest_cell: highest, unit }, scale) {
  $("wind").hidden = !wind;
  if (wind) {
    say("wind-text", windInWords(wind));
    Object.assign($("arrow").style, { display: wind.from_deg === null ? "none" : "", transform: `rotate(${wind.from_deg ?? 0}deg)` });
  }
  $("notes").hidden = !air;
  $("background-mark").hidden = !air || background === null;
  if (!air) return say("background");
  $("background-mark").style.left = `${100 * Math.min(shareOf(scale, background), 1)}%`;
  const included = background === null ? "No background was given: this is traffic's part alone." : `▼ Background, included: ${amount(background, unit)}.`;
  say("background", `${included} Highest ${distance(highest.cell_m)} cell: ${amount(highest.ug_m3, unit)}.`);
  $("notes-list").replaceChildren(...air.notes.map((note) => element("li", note)));
}

export function showList(id, items, choose) {
  $(id).hidden = !items.length;
  if (listed.get(id) === JSON.stringify(items)) return; // a button that is replaced loses the focus
  listed.set(id, JSON.stringify(items));
  const rows = items.map((item) => {
    const [row, button] = [element("li", ""), element("button", "")];
    button.append(element("b", item.name), element("span", item.value), ...(item.why ? [element("small", unbroken(item.why))] : []));
    if ("pressed" in item) button.setAttribute("aria-pressed", item.pressed);
    button.addEventListener("click", () => choose(item));
    row.append(button);
    return row;
  });
  $(`${id}-list`).replaceChildren(...rows);
}

export function showScaleBar(metresAPixel) {
  const mostM = LONGEST_BAR_PX * metresAPixel;
  const lengthM = [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(mostM))).find((metres) => metres <= mostM);
  say("scale-bar", lengthM ? distance(lengthM) : "");
  $("scale-bar").style.width = `${lengthM / metresAPixel}px`;
}
