// The polar plot: the spatial spectrum, the tracks with their doubts, and the beams.

import { follow, steer } from "./actions.js";
import { ANGLE_STEPS, Pen, azimuthLabel, colors, spanOf, ticks, trackColor } from "./canvas.js";
import { element, find, keepChildren, say } from "./dom.js";
import { model } from "./model.js";
import { doubtsOf } from "./trouble.js";
import { clamp, compass, fixed, near, prefixed, tenth } from "./units.js";

const RADIANS = Math.PI / 180;
const MARGIN = { x: 36, y: 24 };
const SPECTRUM_REACH = 0.86; // the rim beyond it is left to the tracks' numbers
const BADGE_PX = 24;
const POINTS = { 0: "N", 90: "E", 180: "S", 270: "W" };

const plot = find("#polar");
const canvas = find("canvas", plot);
let dial, pointerAz = null;

/** The view as a sector, as large as fits. It is turned by `turn` degrees on the screen. */
class Dial {
  constructor(range, turn) {
    Object.assign(this, { range, turn, x: 0, y: 0, radius: 1 });
    const outline = [[0, 0], ...this.arc(1)];
    const [xs, ys] = [0, 1].map((axis) => outline.map((point) => point[axis]));
    this.bounds = [xs, ys].map((values) => [Math.min(...values), Math.max(...values)]);
    const [wide, high] = this.bounds.map(([low, top]) => top - low);
    this.extent = { wide, high };
  }

  fit({ width, height }) {
    const { wide, high } = this.extent;
    this.radius = Math.max(Math.min((width - 2 * MARGIN.x) / wide, (height - 2 * MARGIN.y) / high), 1);
    const [x, y] = this.bounds.map(([low, top]) => ((low + top) / 2) * this.radius);
    this.x = width / 2 - x;
    this.y = height / 2 - y;
  }

  at(az, share, beyondPx = 0) {
    const angle = (az + this.turn) * RADIANS, reach = share * this.radius + beyondPx;
    return [this.x + reach * Math.sin(angle), this.y - reach * Math.cos(angle)];
  }

  arc(share, [low, high] = this.range) {
    const steps = Math.ceil((high - low) / 1.5) || 1;
    return Array.from({ length: steps + 1 }, (_, step) => this.at(low + ((high - low) * step) / steps, share));
  }

  ray(az, share = 1) {
    return [this.at(az, 0), this.at(az, share)];
  }

  /** The azimuth under a pointer, or null if that is out of view. */
  under({ offsetX, offsetY }) {
    const x = offsetX - this.x, y = this.y - offsetY;
    const az = near(Math.atan2(x, y) / RADIANS - this.turn, this.range);
    const isIn = az >= this.range[0] && az <= this.range[1] && Math.hypot(x, y) < this.radius;
    return isIn ? az : null;
  }
}

export function drawPolar() {
  dial = new Dial(model.run.az_range, model.isNorthUp ? model.heading : 0);
  const { wide, high } = dial.extent, across = plot.clientWidth;
  const tall = ((across - 2 * MARGIN.x) * high) / wide + 2 * MARGIN.y;
  plot.style.setProperty("--shape", Math.max(across / tall, 0.9).toFixed(1));
  plot.parentElement.style.setProperty("--full", `${Math.round(tall)}px`);
  plot.classList.toggle("tall", high > 1.5);
  const pen = new Pen(canvas);
  dial.fit(pen);
  place(find("#hub"), dial.at(0, 0));
  const tracks = model.tracks, spatial = model.chosen?.spatial;
  const ranges = [...tracks, ...(model.frame?.detections ?? [])].map((each) => each.range_m ?? 0);
  const farthest = ticks([0, 1], Math.max(...ranges, 0) || 1)[1];
  // The floor stays well out from the centre, where its shape could not be seen.
  const depth = spatial ? Math.max(Math.ceil((1.3 * spanOf(spatial.db)) / 10) * 10, 30) : 40;
  drawGrid(pen);
  const rings = depth % 20 || depth < 60 ? depth / 10 : depth / 20;
  for (let ring = 1; ring <= rings; ring++) pen.line(dial.arc((SPECTRUM_REACH * ring) / rings), colors.grid);
  drawBeams(pen, depth);
  if (spatial) drawSpectrum(pen, spatial, depth);
  for (const track of tracks) drawSource(pen, track, trackColor(track.id), `${track.id}?`);
  for (const found of model.frame?.detections ?? []) {
    if (found.range_m != null) {
      pen.dot(dial.at(found.az_deg, (SPECTRUM_REACH * found.range_m) / farthest), 3, colors.faint);
    } else if (!model.frame.tracks.length) {
      drawSource(pen, found, colors.faint, "?"); // all that a capture of one frame has
      pen.text(model.angle(found.az_deg), dial.at(found.az_deg, 1, -19), { color: colors.ink, bold: true, halo: true });
    }
  }
  const labelRings = (az, label) => {
    for (let ring = rings; ring > 0; ring -= Math.ceil((44 * rings) / (SPECTRUM_REACH * dial.radius))) {
      const [x, y] = dial.at(az, (SPECTRUM_REACH * ring) / rings);
      pen.text(label(ring / rings), [x, y + 10], { halo: true });
    }
  };
  const isRound = dial.range[1] - dial.range[0] >= 360;
  const [first, last] = isRound ? [-90 - dial.turn, 90 - dial.turn] : dial.range;
  if (spatial) labelRings(first, (share) => fixed((share - 1) * depth, 0, share === 1 ? " dB" : ""));
  if (ranges.some(Boolean)) labelRings(last, (share) => prefixed(share * farthest, "m", 3));
  drawPointer(pen);
  placeBadges(pen, tracks, ranges.some(Boolean) && farthest);
}

function drawGrid(pen) {
  const { range, turn } = dial, isRound = range[1] - range[0] >= 360;
  const outline = isRound ? dial.arc(1) : [dial.at(0, 0), ...dial.arc(1), dial.at(0, 0)];
  pen.fill(outline, colors.well);
  const shown = range.map((az) => az + turn);
  for (const deg of ticks(shown, 8 / dial.radius / RADIANS, [1, 5, 10])[0]) {
    pen.line([dial.at(deg - turn, 1), dial.at(deg - turn, 1, 3)], colors.faint, { alpha: 0.5 });
  }
  const [spokes] = ticks(shown, 52 / dial.radius / RADIANS, ANGLE_STEPS);
  for (const deg of spokes.slice(isRound && spokes.at(-1) - spokes[0] >= 360 ? 1 : 0)) {
    const az = deg - turn, point = model.isNorthUp && POINTS[compass(deg)];
    pen.line([dial.at(az, 0.04), dial.at(az, 1)], colors.grid);
    const label = point || (model.isNorthUp ? `${compass(deg)}°` : azimuthLabel(deg));
    const beyond = 13 + 7 * Math.abs(Math.sin(deg * RADIANS));
    pen.text(label, dial.at(az, 1, beyond), point ? { color: colors.ink, bold: true } : {});
  }
  if (model.isNorthUp) pen.line(dial.ray(0), colors.faint, { alpha: 0.6 });
  if (model.isNorthUp) pen.text("boresight", dial.at(0, 0.76), { halo: true });
  pen.line(outline, colors.edge, { width: 1.5 });
}

const curve = ({ az, db }, depth) =>
  az.map((deg, place) => dial.at(deg, SPECTRUM_REACH * clamp(1 + db[place] / 10 / depth, 0, 1.15)));

function drawSpectrum(pen, spatial, depth) {
  const points = curve(spatial, depth);
  pen.fill([dial.at(0, 0), ...points], colors.heard, 0.35);
  pen.line(points, colors.heard, { width: 1.8 });
}

function drawBeams(pen, depth) {
  const picked = model.beamOf();
  find("#beam-key").hidden = !picked;
  say(find("#picked"), `beam “${picked?.name}”`);
  if (picked?.pattern) {
    const points = curve(picked.pattern, depth);
    pen.fill([dial.at(0, 0), ...points], colors.beam, 0.09);
    pen.line(points, colors.beam, { alpha: 0.55 });
  }
  for (const { name, az_deg } of model.beams) {
    if (az_deg == null) continue;
    const isPicked = name === picked?.name, half = (isPicked ? 6 : 4) / dial.radius / RADIANS;
    if (isPicked) pen.line(dial.ray(az_deg), colors.beam, { dash: [3, 3] });
    const arrow = [dial.at(az_deg, 1, -5), dial.at(az_deg - half, 1, 6), dial.at(az_deg + half, 1, 6)];
    pen.fill(arrow, colors.beam, isPicked ? 1 : 0.55);
  }
}

/** A track or a detection, with its doubt and with the other directions that fit it. */
function drawSource(pen, source, color, alsoLabel) {
  const doubt = Math.min(2 * source.sigma_deg, 180);
  const wedge = (az) => [dial.at(0, 0), ...dial.arc(1, [az - doubt, az + doubt])];
  for (const { az_deg } of source.also) {
    pen.fill(wedge(az_deg), color, 0.08);
    pen.line(dial.ray(az_deg), color, { width: 1.4, dash: [5, 5], alpha: 0.8 });
    pen.text(alsoLabel, dial.at(az_deg, 1, -17), { color, bold: true, halo: true });
  }
  pen.fill(wedge(source.az_deg), color, source.coasting ? 0.1 : 0.22);
  pen.line(dial.ray(source.az_deg), color, { width: 1.5, alpha: source.coasting ? 0.45 : 0.9 });
}

function drawPointer(pen) {
  if (pointerAz == null) return;
  pen.line(dial.ray(pointerAz), colors.ink, { dash: [2, 3], alpha: 0.6 });
  pen.text(model.angle(pointerAz), dial.at(pointerAz, 0.7), { color: colors.ink, bold: true, halo: true });
}

function place(mark, [x, y]) {
  Object.assign(mark.style, { left: `${x}px`, top: `${y}px` });
}

export function paintBadge(badge, track) {
  say(badge, String(track.id));
  badge.style.setProperty("--color", trackColor(track.id));
  badge.classList.toggle("hollow", track.coasting);
  badge.classList.toggle("doubtful", doubtsOf(track).length > 0);
}

/** Each stands on its ray, at its range if it has one, or else as near the rim as is free.
 * Among ranges, one that has none stands outside the rim, where no range can be read. */
function placeBadges(pen, tracks, farthest) {
  const taken = [];
  const make = ({ id }) => Object.assign(element("button", "badge"), { onclick: () => follow(id) });
  keepChildren(find("#marks"), tracks, (track) => track.id, make, (badge, track) => {
    const isTaken = ([x, y]) => taken.some((other) => Math.hypot(x - other[0], y - other[1]) < BADGE_PX);
    let inside = farthest ? -BADGE_PX / 2 : 17;
    if (farthest && track.range_m == null) {
      pen.text("no range", dial.at(track.az_deg, 1, -12), { color: trackColor(track.id), bold: true, halo: true });
    }
    while (!farthest && inside < dial.radius - 2 * BADGE_PX && isTaken(dial.at(track.az_deg, 1, -inside))) inside += 4;
    const atRange = track.range_m != null && dial.at(track.az_deg, (SPECTRUM_REACH * track.range_m) / farthest);
    taken.push(atRange || dial.at(track.az_deg, 1, -inside));
    place(badge, taken.at(-1));
    paintBadge(badge, track);
    badge.title = `Follow track ${track.id}`;
  });
}

canvas.onclick = (event) => {
  const az = dial.under(event);
  if (az != null) steer(tenth(az));
};
canvas.onpointermove = canvas.onpointerleave = (event) => {
  pointerAz = event.type === "pointermove" && event.pointerType === "mouse" ? dial.under(event) : null;
  drawPolar();
};
