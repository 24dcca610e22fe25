// Figures as people read them.

const MASS_UNITS = [[1e6, "t"], [1e3, "kg"], [1, "g"], [1e-3, "mg"], [1e-6, "µg"]];
const LEAST_UG_M3 = 1e-6; // less is the rounding of the convolution
const DATED_FROM_S = 400 * 86400;

export function amount(value, unit) {
  if (unit !== "g" && value < LEAST_UG_M3) return `0 ${unit}`;
  const [scale, name] = unit !== "g" || !value ? [1, unit] : MASS_UNITS.find(([size]) => value >= size) ?? MASS_UNITS.at(-1);
  return `${(value / scale).toLocaleString("en", { maximumSignificantDigits: 3 })} ${name}`;
}

export const distance = (metres) => (metres < 1000 ? `${Math.round(metres)} m` : `${Number((metres / 1000).toPrecision(3))} km`);

export function duration(seconds) {
  const parts = [[Math.floor(seconds / 3600), "h"], [Math.floor((seconds % 3600) / 60), "min"], [Math.round(seconds % 60), "s"]];
  return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "0 s";
}

export function period([beginS, endS]) {
  const withSeconds = Boolean(beginS % 60 || endS % 60);
  return `${clock(beginS, withSeconds)} to ${clock(endS, withSeconds)}`;
}

export function clock(timeS, withSeconds = false) {
  const iso = new Date(timeS * 1000).toISOString();
  const minutes = iso.slice(13, withSeconds ? 19 : 16);
  if (timeS > DATED_FROM_S) return `${iso.slice(0, 10)} ${iso.slice(11, 13)}${minutes} UTC`;
  return String(Math.floor(timeS / 3600)).padStart(2, "0") + minutes;
}
