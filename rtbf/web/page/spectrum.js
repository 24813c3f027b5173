// The power spectrum with the bands on it, above its waterfall.

import { offerBand } from "./bands.js";
import { Axes, Pen, colors, heatImage, ticks, trackColor } from "./canvas.js";
import { element, find } from "./dom.js";
import { model } from "./model.js";
import { clamp, decimalsFor, duration, fixed, prefixOf } from "./units.js";

const ROWS = 150;
const LONGEST_BREAK_MS = 10000; // after which the rows are too old to keep
const SWEPT_BINS = 1024;
const SMOOTHING = 0.3;
const CLICKED_WIDTH = 1 / 20; // of the sample rate

const canvas = find("#spectrum canvas");
const waterfall = Object.assign(element("canvas"), { height: ROWS });
let axes, drag = null, shown = null, swept = null;

/** In a scan, every tuning's latest spectrum side by side, as if from one wide receiver. */
function panorama(signal, [low, high]) {
  if (swept?.range !== `${low} ${high}`) swept = { range: `${low} ${high}`, db: Array(SWEPT_BINS).fill(null) };
  const { center_hz, rate_hz, db } = signal, heard = new Map();
  db.forEach((tenths, bin) => {
    const share = bin / db.length - 0.5, at = Math.round(((center_hz + share * rate_hz - low) / (high - low)) * SWEPT_BINS);
    if (Math.abs(share) < 0.45 && at in swept.db) heard.set(at, Math.max(heard.get(at) ?? tenths, tenths));
  });
  const least = Math.min(...heard.values(), ...swept.db.filter((tenths) => tenths != null), Math.max(...db));
  for (const [at, tenths] of heard) swept.db[at] = tenths;
  return { center_hz: (low + high) / 2, rate_hz: high - low, db: swept.db.map((tenths) => tenths ?? least) };
}

/** Add the run's spectrum to the waterfall and to the running mean, if it is a new one. */
export function takeSpectrum() {
  const { signal: own, epoch, scan } = model.run;
  if (!own) return;
  const signal = scan ? { ...own, ...panorama(own, scan) } : own;
  const tuning = [epoch, signal.center_hz, signal.rate_hz, signal.db.length].join();
  if (shown?.tuning !== tuning || model.takenAt - shown.at > LONGEST_BREAK_MS) {
    shown = { tuning, signal, mean: signal.db, range: null, sample: null, rows: 0, times: [] };
    waterfall.width = signal.db.length;
  }
  shown.at = model.takenAt;
  if (shown.sample === signal.sample) return;
  shown.times = [own.sample / own.rate_hz, ...shown.times.slice(0, ROWS - 1)];
  shown.sample = signal.sample;
  shown.rows = Math.min(shown.rows + 1, ROWS);
  shown.mean = shown.mean.map((old, bin) => old + SMOOTHING * (signal.db[bin] - old));
  const sorted = Float32Array.from(shown.mean).sort();
  const peak = sorted.at(-1) / 10, floor = Math.max(sorted[sorted.length >> 3] / 10, peak - 100);
  const wanted = [floor - 8, Math.max(peak + 10, floor + 20)];
  // The scale holds still until it is well out, so that the waterfall's colours keep their meaning.
  if (!shown.range || wanted.some((db, end) => Math.abs(db - shown.range[end]) > 6)) shown.range = wanted;
  const context = waterfall.getContext("2d");
  context.drawImage(waterfall, 0, 1);
  const [low, high] = shown.range;
  context.putImageData(heatImage([signal.db], [low + 6, Math.max(high - 8, low + 20)]), 0, 0);
  if (shown.rows === 1) context.drawImage(waterfall, 0, 1); // or the lowest row is blended with nothing
}

const bands = () => model.run.frames.filter((frame) => frame.bandwidth_hz);

export function drawSpectrum() {
  const { signal } = model.run, pen = new Pen(canvas), band = model.chosen?.band;
  find("#add-band").disabled = !model.canChange || !signal;
  if (!signal) return;
  const { center_hz: center, rate_hz: rate } = shown.signal, split = Math.round(pen.height * 0.5);
  axes = new Axes(pen, [center - rate / 2, center + rate / 2], shown.range, { left: 46, bottom: pen.height - split });
  const [scale, prefix] = prefixOf(Math.min(Math.max(center, rate), 1e6));
  axes.xTicks((hz, step) => fixed(hz / scale, decimalsFor(step / scale)), { apart: 76, y: pen.height - 8, from: 30 });
  axes.yTicks((db) => fixed(db, 0));
  pen.text("dBFS", [axes.left + 4, axes.top + 8], { align: "left" });
  pen.text(`${prefix}Hz`, [0, pen.height - 8], { align: "left" });
  const bins = shown.mean.length;
  const points = shown.mean.map((db, bin) => axes.at(center + (rate * (bin - (bins >> 1))) / bins, db / 10));
  axes.area(points, colors.heard);
  if (model.run.scan) {
    const left = axes.x(signal.center_hz - signal.rate_hz / 2);
    pen.box(left, axes.top, Math.max(axes.x(signal.center_hz + signal.rate_hz / 2) - left, 2), axes.height, colors.heard, 0.12);
  }
  const height = pen.height - split - 21;
  pen.context.imageSmoothingQuality = "high";
  pen.context.drawImage(waterfall, 0, 0, bins, shown.rows, axes.left, split + 3, axes.width, height);
  drawAges(pen, split + 3, height);
  drawBands(pen, band);
  if (drag) {
    const [from, to] = [drag.from, drag.to].map((hz) => axes.x(hz));
    pen.box(from, axes.top, to - from, pen.height - axes.top - 18, colors.beam, 0.3);
  }
}

/** The waterfall's time scale. Its rows are not evenly spaced, so each label goes by its own row. */
function drawAges(pen, top, height) {
  const ages = shown.times.map((t) => shown.times[0] - t), oldest = ages.at(-1);
  const [marks, step] = ticks([0, oldest], Math.max((oldest * 20) / height, 1e-3));
  let lowest = -Infinity;
  for (const age of marks) {
    const y = top + (height * (ages.findIndex((each) => each >= age - 1e-9) + 0.5)) / ages.length;
    if (y - lowest < 12) continue;
    pen.line([[axes.left - 3, (lowest = y)], [axes.left, y]], colors.faint);
    pen.text(`${age ? "−" : ""}${duration(age, step, oldest)}`, [axes.left - 5, Math.max(y, top + 5)], { align: "right" });
  }
}

function drawBands(pen, picked) {
  const labelled = [];
  for (const frame of bands().sort((a, b) => (b.band === picked) - (a.band === picked))) {
    const isPicked = frame.band === picked, middle = axes.x(frame.center_hz);
    const half = Math.max(axes.x(frame.center_hz + frame.bandwidth_hz / 2) - middle, 2);
    const color = frame.tracks.length ? trackColor(frame.tracks[0].id) : colors.faint;
    pen.box(middle - half, axes.top, 2 * half, axes.height, color, isPicked ? 0.24 : 0.12);
    pen.box(middle - half, axes.bottom, 2 * half, 3, color);
    const name = frame.band.length > 18 ? `${frame.band.slice(0, 17)}…` : frame.band;
    const reach = 3.4 * name.length, x = clamp(middle, axes.left + 36 + reach, axes.right - reach);
    if (labelled.every((other) => Math.abs(other.x - x) > other.reach + reach)) {
      labelled.push({ x, reach });
      pen.text(name, [x, axes.top + 8], { color, bold: isPicked, halo: true });
    }
  }
}

function click(hz) {
  const rate = model.run.signal.rate_hz, slack = (4 * shown.signal.rate_hz) / axes.width;
  const narrowestFirst = bands().sort((a, b) => a.bandwidth_hz - b.bandwidth_hz);
  const hit = narrowestFirst.find((frame) => Math.abs(hz - frame.center_hz) < frame.bandwidth_hz / 2 + slack);
  const half = (CLICKED_WIDTH * rate) / 2, [low, high] = axes.xRange;
  if (hit) model.choose(hit.band);
  else offerBand(clamp(hz, low + 1.2 * half, high - 1.2 * half), 2 * half);
}

canvas.onpointerdown = (event) => {
  if (!axes || event.button || event.offsetX < axes.left || event.offsetY > canvas.clientHeight - 18) return;
  canvas.setPointerCapture(event.pointerId);
  drag = { from: axes.under(event)[0], to: axes.under(event)[0] };
};
canvas.onpointermove = (event) => {
  if (!drag) return;
  drag.to = axes.under(event)[0];
  drawSpectrum();
};
canvas.onpointercancel = () => (drag = null);
canvas.onpointerup = () => {
  if (!drag) return;
  const { from, to } = drag;
  drag = null;
  // A dialog that opened at once would take the click that follows a touch.
  setTimeout(() => {
    if (Math.abs(axes.x(to) - axes.x(from)) < 6) click(from);
    else offerBand((from + to) / 2, Math.abs(to - from));
  });
};
find("#add-band").onclick = () => offerBand(model.run.signal.center_hz, CLICKED_WIDTH * model.run.signal.rate_hz);
