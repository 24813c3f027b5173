// Who has transmitted: a row for each emitter, which opens on its transmissions.

import { emitterColor } from "./canvas.js";
import { find, fromTemplate, keepChildren, press, say } from "./dom.js";
import { drawListenButton, isPlaying, listenTo, playClip } from "./listen.js";
import { model } from "./model.js";
import { flagName, isGrave } from "./trouble.js";
import { bearing, degrees, duration, fixed, prefixed, sigma } from "./units.js";

const MOST_EMITTERS = 100, PAGE = 6;

/** Each emitter's events, the newest first, in the order in which the emitters were first heard. */
export function emitters() {
  const byId = new Map();
  for (const event of model.events.toReversed()) {
    if (!byId.has(event.emitter) && byId.size < MOST_EMITTERS) byId.set(event.emitter, []);
    byId.get(event.emitter)?.push(event);
  }
  return [...byId].sort((a, b) => a[0] - b[0]);
}

const hertz = (event) => prefixed(Math.round(event.center_hz / 100) * 100, "Hz", 10);
const isBearing = (event) => model.isNorthUp && event.bearing_deg != null;
const way = (event) =>
  event.az_deg == null ? "no direction" : `${isBearing(event) ? bearing(event.bearing_deg) : degrees(event.az_deg)}\u00a0±\u00a0${sigma(event.sigma_deg)}`;

function makeLine(event) {
  const line = fromTemplate("#event-row"), lasting = duration(event.duration_s, Math.min(event.duration_s / 10, 0.1));
  const when = event.utc_ns ? new Date(event.utc_ns / 1e6).toLocaleTimeString() : duration(event.t, 0.1, 1);
  line.facts = () => [when, `for ${lasting}`, hertz(event), way(event), fixed(event.snr_db, 0, " dB"), ...event.flags.map(flagName)];
  Object.assign(find("button", line), { hidden: !event.clip, onclick: () => playClip(event) });
  return line;
}

function makeRow([id]) {
  const row = fromTemplate("#emitter-row");
  row.shown = PAGE;
  say(find(".badge", row), `E${id}`);
  find(".listen", row).onclick = () => listenTo("emitter", id, row.last.center_hz);
  find(".older", row).onclick = () => (row.shown += 50);
  return row;
}

function updateRow(row, [id, events]) {
  const last = (row.last = events[0]), isOpen = find("details", row).open;
  const age = duration(Math.max(model.now - last.t - last.duration_s, 0), 1, 1);
  const doubts = last.flags.filter(isGrave).map(flagName);
  find(".badge", row).style.setProperty("--color", emitterColor(id));
  find(".badge", row).classList.toggle("doubtful", doubts.length > 0);
  say(find("strong", row), `${hertz(last)} · ${way(last)}`);
  say(find("summary .hint", row), [`${events.length} ×`, `last ${age} ago`, ...doubts].join(" · "));
  drawListenButton(find(".listen", row), "emitter", id);
  find(".older", row).hidden = events.length <= row.shown;
  keepChildren(find("ol", row), isOpen ? events.slice(0, row.shown) : [], (event) => event.n, makeLine, (line, event) => {
    say(find("span", line), line.facts().join(" · "));
    press(find("button", line), isPlaying(event), isPlaying(event) ? "Stop" : "Play");
  });
}

export function drawEvents() {
  const { has_events, has_clips } = model.run, card = find("#events");
  card.hidden = !has_events && !model.events.length;
  if (card.hidden) return;
  keepChildren(find("#emitters"), emitters(), ([id]) => id, makeRow, updateRow);
  find(".empty", card).hidden = model.events.length > 0;
  find("#clip-mode").hidden = !has_clips;
  find("#no-clips").hidden = has_clips || !model.canChange;
}
