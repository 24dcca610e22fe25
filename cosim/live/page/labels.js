// Text on the map, in pixels. What matters most is placed first, and whatever would overlap it is left out.

import { amount } from "./format.js";

const [LINE_PX, GAP_PX, SAME_NAME_PX, LONGEST_NAME] = [12, 3, 320, 36];
const FONT = "11px system-ui, sans-serif";
const shortened = (name) => ([...name].length > LONGEST_NAME ? `${[...name].slice(0, LONGEST_NAME - 1).join("")}…` : name);

// Half the length of a turned rectangle's shadow on a direction.
const shadow = ({ width, height, angle = 0 }, towards) =>
  (width * Math.abs(Math.cos(angle - towards)) + height * Math.abs(Math.sin(angle - towards))) / 2;

// Two rectangles are apart if their shadows are, along a side of either.
function overlap(a, b) {
  const sides = [a, b].flatMap(({ angle = 0 }) => [angle, angle + Math.PI / 2]);
  const apart = (side) => Math.abs((a.x - b.x) * Math.cos(side) + (a.y - b.y) * Math.sin(side));
  return sides.every((side) => apart(side) < shadow(a, side) + shadow(b, side) + GAP_PX);
}

function dot(pen, { x, y }, radius, fillStyle, strokeStyle) {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth: 1.5 }).beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

export function drawLabels(pen, { width, height, perMetre, covered }, { receptors, worst, names }) {
  const taken = covered.filter((box) => box.width);
  const inView = ({ x, y }) => x > 0 && x < width && y > 0 && y < height;
  const claim = (box) => {
    const [across, down] = [shadow(box, 0), shadow(box, Math.PI / 2)];
    const fits = box.x > across && box.x < width - across && box.y > down && box.y < height - down;
    return fits && !taken.some((other) => overlap(box, other)) && taken.push(box);
  };
  const write = (text, { x, y, angle = 0 }) => {
    if (!claim({ x, y, angle, width: pen.measureText(text).width, height: LINE_PX })) return false;
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    Object.assign(pen, { strokeStyle: "#ffffffe0", fillStyle: "#1c2330", lineWidth: 3, lineJoin: "round" }).strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
    return true;
  };
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: `600 ${FONT}` });
  const seen = receptors.filter(inView);
  worst.forEach((street, i) => {
    if (!claim({ x: street.x, y: street.y, width: 15, height: 15 })) return;
    dot(pen, street, 8.5, "#fff", "#004a75");
    Object.assign(pen, { fillStyle: "#004a75" }).fillText(i + 1, street.x, street.y + 0.5);
  });
  for (const receptor of [...seen].reverse()) dot(pen, receptor, 4.5, receptor.colour, "#1c2330");
  let [written, most] = [0, (width * height) / 40_000]; // more would bury the map
  for (const { name, ug_m3, x, y } of seen) {
    const text = `${shortened(name)}: ${amount(ug_m3, "").trim()}`;
    const aside = pen.measureText(text).width / 2 + 8;
    const shifts = [[0, -13], [0, 13], [aside, 0], [-aside, 0], ...[-13, 13].flatMap((dy) => [[aside - 10, dy], [10 - aside, dy]])];
    if (written < most && shifts.some(([dx, dy]) => write(text, { x: x + dx, y: y + dy }))) written++;
    taken.push({ x, y, width: 6, height: 6 });
  }
  pen.font = FONT;
  const placed = new Map();
  [written, most] = [0, (width * height) / 12_000];
  for (const label of names.filter(inView)) {
    if (written >= most) break;
    const [text, earlier] = [shortened(label.name), placed.get(label.name) ?? []];
    if (label.reach * perMetre < 6 * text.length) continue; // the name would be longer than its street
    if (earlier.some(({ x, y }) => Math.hypot(x - label.x, y - label.y) < SAME_NAME_PX)) continue;
    if (!write(text, { ...label, angle: -Math.atan(Math.tan(label.angle)) })) continue;
    placed.set(label.name, [...earlier, label]);
    written++;
  }
}
