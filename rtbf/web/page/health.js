// Losses, load, flags and the channels' levels.

import { Axes, Pen, colors } from "./canvas.js";
import { element, find, keepChildren, say } from "./dom.js";
import { model } from "./model.js";
import { flagName, isGrave } from "./trouble.js";
import { fixed, prefixed } from "./units.js";

const NEAR_CLIPPING_DB = 1;

function figures() {
  const status = (!model.trouble && model.run.status) || {}, { lost_samples: lost, samples, load } = status;
  const count = (value) => [prefixed(value, "", 3), value > 0 && "warn"];
  const isShort = model.run.is_live && !model.isOver && status.received_rate_hz < 0.8 * status.sample_rate_hz;
  const lostShare = lost ? ` (${fixed((100 * lost) / (lost + samples), 1, "%")})` : "";
  return [
    ["Load", fixed(load == null ? null : 100 * load, 0, "%"), load > 0.85 && "warn"],
    ["Latency", fixed(status.latency_ms, 0, " ms")],
    ["Received", prefixed(status.received_rate_hz, "S/s", 3), isShort && "warn"],
    ["Lost samples", prefixed(lost, "", 2) + lostShare, lost > 0 && "bad"],
    ["Dropped frames", ...count(status.dropped_frames)],
    status.malformed ? ["Bad messages", ...count(status.malformed)] : ["Radio restarts", ...count(status.restarts)],
  ];
}

function drawChannels() {
  const { signal, dead } = model.run, pen = new Pen(find("#channels canvas"));
  if (!signal) return;
  const count = signal.power.length, working = signal.power.filter((_, channel) => !dead.includes(channel));
  const floor = Math.max(Math.min(-60, ...working.map((db) => Math.floor(db / 300 - 0.3) * 30)), -150);
  const top = Math.max(0, ...signal.peak.map((db) => Math.ceil(db / 100) * 10));
  const axes = new Axes(pen, [-0.5, count - 0.5], [floor, top], { left: 32, top: 18, right: 2, bottom: 16 });
  axes.yTicks((db) => fixed(db, 0), { steps: [20, 30, 60, 120], apart: 18 });
  pen.text("Channel power and peak, dBFS", [axes.right, 7], { align: "right" });
  const pitch = axes.width / count, width = Math.min(pitch * 0.7, 26), every = Math.ceil(20 / pitch);
  signal.power.forEach((db, channel) => {
    const x = axes.x(channel), peak = signal.peak[channel] / 10, isDead = dead.includes(channel);
    const isNearClipping = Math.abs(peak) < NEAR_CLIPPING_DB; // floats may lie far above full scale
    const color = isDead ? colors.bad : isNearClipping ? colors.warn : colors.good;
    if (isDead) pen.text("×", [x, axes.bottom - 8], { color, bold: true });
    pen.box(x - width / 2, axes.y(db / 10), width, axes.bottom - axes.y(db / 10), color, 0.6);
    pen.box(x - width / 2, axes.y(peak) - 1, width, 2, color);
    if (channel % every === 0) pen.text(String(channel), [x, axes.bottom + 9]);
  });
}

export function drawHealth() {
  const makeFigure = () => {
    const pair = element("div");
    pair.append(element("dt"), element("dd"));
    return pair;
  };
  keepChildren(find("#health dl"), figures(), ([name]) => name, makeFigure, (pair, [name, value, tone]) => {
    say(pair.firstChild, name);
    say(pair.lastChild, value);
    pair.lastChild.className = tone || "";
  });
  const { flags, frames, state } = model.run;
  const pills = flags.length || !frames.length || state !== "running" || model.trouble ? flags : [""];
  keepChildren(find("#flags"), pills, String, () => element("span"), (pill, flag) => {
    say(pill, flag ? flagName(flag) : "No flags");
    pill.className = `pill ${!flag ? "good" : isGrave(flag) ? "bad" : "warn"}`;
  });
  drawChannels();
}
