// The table of tracks. A column shows only where it has something to say.

import { follow } from "./actions.js";
import { find, fromTemplate, keepChildren, say } from "./dom.js";
import { model } from "./model.js";
import { paintBadge } from "./polar.js";
import { bearing, degrees, fixed, sigma } from "./units.js";

const HEIGHT_HELD_MS = 10000;

const card = find("#tracks");
let tallest = { height: 0, at: 0 };

/** Shrink late, so that a track that comes and goes does not shake the page. */
function holdHeight() {
  card.style.minHeight = "";
  const height = card.offsetHeight, at = performance.now();
  if (height >= tallest.height || at - tallest.at > HEIGHT_HELD_MS) tallest = { height, at };
  card.style.minHeight = `${tallest.height}px`;
}

function makeRow({ id }) {
  const row = fromTemplate("#track-row");
  find("button", row).onclick = () => follow(id);
  return row;
}

function updateRow(row, track) {
  const { band, center_hz } = track.frame, isKept = model.run.beam_bands.includes(band);
  const cells = {
    band: isKept ? band : fixed(center_hz / 1e6, 3, " MHz"),
    az: degrees(track.az_deg),
    sigma: sigma(track.sigma_deg),
    el: degrees(track.el_deg),
    bearing: bearing(track.bearing_deg),
    range: track.range_m >= 1e3 ? fixed(track.range_m / 1e3, 2, " km") : fixed(track.range_m, 1, " m"),
    rate: fixed(track.rate_deg_s, 1, "°/s"),
    snr: track.coasting ? "coasting" : fixed(track.snr_db, 0, " dB"),
    also: track.also.map((way) => degrees(way.az_deg)).join(", "),
  };
  for (const [name, text] of Object.entries(cells)) say(find(`td.${name}`, row), text);
  find("td.also", row).title = cells.also;
  find("td.band", row).title = band;
  paintBadge(find(".badge", row), track);
  row.classList.toggle("coasting", track.coasting);
  const button = find("button", row), isFollowed = model.beamOf(band)?.follow === track.id;
  say(button, !isKept ? "Add band" : isFollowed ? "Following" : "Follow");
  button.setAttribute("aria-pressed", isFollowed);
  button.disabled = !model.canChange;
}

export function drawTracks() {
  const { tracks, run, heading } = model;
  keepChildren(find("tbody", card), tracks, (track) => track.id, makeRow, updateRow);
  const columns = {
    band: run.frames.length > 1,
    el: Boolean(run.el_range),
    bearing: heading !== 0,
    range: tracks.some((track) => track.range_m != null),
    also: tracks.some((track) => track.also.length),
  };
  for (const [name, isShown] of Object.entries(columns)) {
    for (const cell of card.querySelectorAll(`.${name}`)) cell.hidden = !isShown;
  }
  card.classList.toggle("crowded", Object.values(columns).filter(Boolean).length > 1);
  find("table", card).hidden = !tracks.length;
  const empty = find("#no-tracks");
  empty.hidden = tracks.length > 0;
  const found = run.frames.flatMap((frame) => frame.detections).slice(0, 4);
  const ways = found.map((each) => `${degrees(each.az_deg)} (σ ${sigma(each.sigma_deg)})`).join(", ");
  const words = ways ? `No tracks yet. Detected in this frame: ${ways}.` : "Nothing is detected.";
  say(empty, run.frames.length ? words : "No frames yet.");
  holdHeight();
}
