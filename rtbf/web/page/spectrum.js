// The power spectrum with the bands on it, above its waterfall.

import { offerBand, removeBand } from "./actions.js";
import { Axes, Pen, colors, heatImage, trackColor } from "./canvas.js";
import { element, find, say } from "./dom.js";
import { model } from "./model.js";
import { clamp, decimalsFor, fixed, prefixOf } from "./units.js";

const ROWS = 150;
const SMOOTHING = 0.3;
const CLICKED_WIDTH = 1 / 20; // of the sample rate

const canvas = find("#spectrum canvas");
const waterfall = Object.assign(element("canvas"), { height: ROWS });
let axes, drag = null, shown = null;

/** Add the run's spectrum to the waterfall and to the running mean, if it is a new one. */
export function takeSpectrum() {
  const { signal, epoch } = model.run;
  if (!signal) return;
  const tuning = [epoch, signal.center_hz, signal.rate_hz, signal.db.length].join();
  if (shown?.tuning !== tuning) {
    shown = { tuning, mean: signal.db, range: null, sample: null, rows: 0 };
    waterfall.width = signal.db.length;
  }
  if (shown.sample === signal.sample) return;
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
  const remove = find("#remove-band");
  remove.hidden = !model.run.bands.includes(band);
  say(remove, `Remove ${band}`);
  remove.disabled = find("#add-band").disabled = !model.canChange || !signal;
  if (!signal) return;
  const { center_hz: center, rate_hz: rate } = signal, split = Math.round(pen.height * 0.5);
  axes = new Axes(pen, [center - rate / 2, center + rate / 2], shown.range, { bottom: pen.height - split });
  const [scale, prefix] = prefixOf(Math.min(Math.max(center, rate), 1e6));
  axes.xTicks((hz, step) => fixed(hz / scale, decimalsFor(step / scale)), { apart: 76, y: pen.height - 8, from: 30 });
  axes.yTicks((db) => fixed(db, 0));
  pen.text("dBFS", [axes.left + 4, axes.top + 8], { align: "left" });
  pen.text(`${prefix}Hz`, [0, pen.height - 8], { align: "left" });
  const bins = shown.mean.length;
  const points = shown.mean.map((db, bin) => axes.at(center + (rate * (bin - (bins >> 1))) / bins, db / 10));
  axes.area(points, colors.heard);
  const height = pen.height - split - 21;
  pen.context.imageSmoothingQuality = "high";
  pen.context.drawImage(waterfall, 0, 0, bins, shown.rows, axes.left, split + 3, axes.width, height);
  drawBands(pen, band);
  if (drag) {
    const [from, to] = [drag.from, drag.to].map((hz) => axes.x(hz));
    pen.box(from, axes.top, to - from, pen.height - axes.top - 18, colors.beam, 0.3);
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
  const rate = model.run.signal.rate_hz, slack = (4 * rate) / axes.width;
  const hit = bands().find((frame) => Math.abs(hz - frame.center_hz) < frame.bandwidth_hz / 2 + slack);
  const half = (CLICKED_WIDTH * rate) / 2, [low, high] = axes.xRange;
  if (hit) model.band = hit.band;
  else offerBand(clamp(hz, low + 1.2 * half, high - 1.2 * half), 2 * half);
}

canvas.onpointerdown = (event) => {
  if (!axes || event.button) return;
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
find("#remove-band").onclick = () => removeBand(model.chosen.band);
