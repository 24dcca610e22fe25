// A scale has `low`, `high`, `logarithmic` and perhaps a `limit`, which lies in its middle.

const HEAT = [[250, 230, 110], [248, 150, 20], [210, 70, 70], [130, 35, 110], [30, 12, 70]];
const UNDER_LIMIT = [[255, 255, 255], [222, 240, 238], [158, 208, 214], [84, 150, 196]];
const OVER_LIMIT = [[250, 160, 40], [210, 60, 60], [100, 20, 90]];
const NO_LIMIT = [[255, 255, 255], ...HEAT];

export const shareOf = ({ low, high, logarithmic }, value) =>
  (logarithmic ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low)) || 0;

function along(ramp, share) {
  const place = Math.min(Math.max(share, 0), 0.999) * (ramp.length - 1);
  const [from, to] = ramp.slice(Math.floor(place));
  return `rgb(${from.map((value, i) => Math.round(value + (to[i] - value) * (place % 1)))})`;
}

export function colourOf(scale, value) {
  const share = shareOf(scale, value);
  if (!scale.limit) return along(scale.logarithmic ? HEAT : NO_LIMIT, share);
  return share > 0.5 ? along(OVER_LIMIT, 2 * share - 1) : along(UNDER_LIMIT, 2 * share);
}

export function gradientOf(scale) {
  const stops = (ramp, from, width) => ramp.map((rgb, i) => `rgb(${rgb}) ${from + (width * i) / (ramp.length - 1)}%`);
  const all = scale.limit ? [...stops(UNDER_LIMIT, 0, 50), ...stops(OVER_LIMIT, 50, 50)] : stops(scale.logarithmic ? HEAT : NO_LIMIT, 0, 100);
  return `linear-gradient(to right, ${all})`;
}
