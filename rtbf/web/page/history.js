// The tracks against time, over the detections that they were made from.

import { ANGLE_STEPS, Axes, Pen, azimuthLabel, colors, trackColor } from "./canvas.js";
import { find, say } from "./dom.js";
import { model } from "./model.js";
import { flagName, isGrave } from "./trouble.js";
import { bearing, compass, degrees, duration, near } from "./units.js";

const LEAST_SPAN_DEG = 20;
const JOINED_S = 0.25;

const canvas = find("#history canvas");
let pointerX = null;

/** The shortest arc that holds all the angles, with some room. It may cross north or the back. */
function arcOf(angles, whole) {
  const sorted = [...new Set(angles.map((deg) => Math.round(compass(deg))))].sort((a, b) => a - b);
  if (!sorted.length) return whole;
  const gaps = sorted.map((deg, place) => (sorted[place + 1] ?? sorted[0] + 360) - deg);
  const widest = Math.max(...gaps), low = sorted[(gaps.indexOf(widest) + 1) % sorted.length];
  const span = 360 - widest, room = Math.max(0.08 * span, (LEAST_SPAN_DEG - span) / 2, 3);
  if (span + 2 * room > 340) return whole;
  return [Math.floor((low - room) / 5) * 5, Math.ceil((low + span + room) / 5) * 5];
}

export function drawHistory() {
  const { isNorthUp, now, run } = model, pen = new Pen(canvas);
  say(find("#past-title"), isNorthUp ? "Bearing over time" : "Azimuth over time");
  const since = now - Number(find("#window").value);
  const turnOf = ({ heading = run.heading }) => (isNorthUp ? heading : 0);
  const entries = model.history.filter((entry) => entry.t >= since && turnOf(entry) != null);
  const anglesOf = (pick) => entries.flatMap((entry) => pick(entry).map((az) => az + turnOf(entry)));
  const tracked = anglesOf((entry) => entry.tracks.map((track) => track[1]));
  const angles = tracked.length ? tracked : anglesOf((entry) => entry.found);
  const isRound = run.az_range[1] - run.az_range[0] >= 360;
  const range = arcOf(angles, isNorthUp ? [0, 360] : isRound || angles.length ? [-180, 180] : run.az_range);
  const start = Math.max(since, Math.min(run.first_t, now), 0);
  const axes = new Axes(pen, [start, now > start ? now : start + 1], range, { right: 22 });
  const steps = axes.xRange[1] - start > 30 ? [5, 10, 15, 30, 60, 120, 300] : null;
  axes.xTicks((t, step) => duration(t, step, now), { apart: 70, steps });
  axes.yTicks(isNorthUp ? (deg) => `${compass(deg)}°` : azimuthLabel, { steps: ANGLE_STEPS });

  const strokes = [], latest = new Map(), dot = tracked.length ? 2 : 4;
  axes.clipped(() => {
    drawFlagged(axes, model.history.filter((entry) => entry.t >= since));
    for (const entry of entries) {
      const x = axes.x(entry.t), shown = (az) => near(az + turnOf(entry), range);
      for (const deg of entry.found.map(shown)) {
        if (deg < range[0] || deg > range[1]) continue;
        pen.box(x - dot / 2, axes.y(deg) - dot / 2, dot, dot, colors.faint, dot / 5);
      }
      for (const [id, az, sigma, isCoasting] of entry.tracks) {
        const point = { x, deg: shown(az), sigma };
        let stroke = latest.get(id);
        const before = stroke?.points.at(-1), wraps = before && Math.abs(before.deg - point.deg) > 180;
        if (!stroke || wraps || stroke.isCoasting !== isCoasting) {
          stroke = { id, isCoasting, points: before && !wraps ? [before] : [] };
          strokes.push(stroke);
          latest.set(id, stroke);
        }
        stroke.points.push(point);
      }
    }
    for (const { id, isCoasting, points } of strokes) {
      const edge = (sigmas) => points.map(({ x, deg, sigma }) => [x, axes.y(deg + sigmas * sigma)]);
      pen.fill([...edge(2), ...edge(-2).reverse()], trackColor(id), 0.2);
      pen.line(edge(0), trackColor(id), isCoasting ? { width: 1.2, alpha: 0.55 } : { width: 2 });
    }
  });
  const ends = model.tracks.filter(({ id }) => latest.has(id)).map(({ id }) => [id, latest.get(id).points.at(-1)]);
  let y = -Infinity;
  for (const [id, { x, deg }] of ends.sort((a, b) => b[1].deg - a[1].deg)) {
    y = Math.max(axes.y(deg), y + 10);
    pen.text(String(id), [x + 5, y], { color: trackColor(id), align: "left", bold: true, halo: true });
  }
  drawReadout(axes, entries, turnOf);
}

/** Shade the stretches whose frames had a flag. */
function drawFlagged(axes, entries) {
  const stretches = [];
  for (const { t, until, flags } of entries.filter((entry) => entry.flags)) {
    const last = stretches.at(-1), color = flags.some(isGrave) ? colors.bad : colors.warn;
    if (last?.color === color && t <= last.until + JOINED_S) last.until = Math.max(until, last.until);
    else stretches.push({ t, until, color });
  }
  for (const { t, until, color } of stretches) {
    const x = axes.x(t), width = Math.max(axes.x(until) - x, 2);
    axes.pen.box(x, axes.top, width, axes.height, color, 0.16);
    axes.pen.box(x, axes.top, width, 3, color);
  }
}

/** Say what was found at the time under the pointer. */
function drawReadout(axes, entries, turnOf) {
  const readout = find("#readout"), [t] = axes.under({ offsetX: pointerX, offsetY: 0 });
  if (pointerX == null) return say(readout, "Point at a time to read it");
  const reach = Math.max(((axes.xRange[1] - axes.xRange[0]) * 4) / axes.width, JOINED_S);
  const nearby = entries.filter((entry) => entry.t - reach <= t && t <= entry.until + reach);
  const tracks = new Map(); // each as it was nearest to that time
  for (const entry of nearby.sort((a, b) => Math.abs(b.t - t) - Math.abs(a.t - t))) {
    for (const [id, az] of entry.tracks) tracks.set(id, (model.isNorthUp ? bearing : degrees)(az + turnOf(entry)));
  }
  const found = [...tracks].sort((a, b) => a[0] - b[0]).map(([id, angle]) => `track ${id} at ${angle}`);
  const flags = [...new Set(nearby.flatMap((entry) => entry.flags ?? []))].map(flagName);
  say(readout, `${duration(t, reach / 2, model.now)}: ${[...found, ...flags].join(" · ") || "nothing"}`);
  axes.upright(t, colors.ink, { dash: [2, 3] });
}

canvas.onpointerdown = canvas.onpointermove = canvas.onpointerleave = (event) => {
  if (event.type !== "pointerleave") pointerX = event.offsetX;
  else if (event.pointerType === "mouse") pointerX = null;
  drawHistory();
};

find("#window").onchange = drawHistory;
