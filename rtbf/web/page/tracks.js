// The table of tracks. A column shows only where it has something to say.

import { follow } from "./actions.js";
import { find, fromTemplate, keepChildren, press, say } from "./dom.js";
import { drawListenButton, listenTo } from "./listen.js";
import { model } from "./model.js";
import { paintBadge } from "./polar.js";
import { doubtsOf, flagName } from "./trouble.js";
import { bearing, degrees, direction, fixed, sigma } from "./units.js";

const HEIGHT_HELD_MS = 10000;

const card = find("#tracks");
let tallest = { height: 0, at: 0 };

/** Shrink late, so that a track that comes and goes does not shake the page. */
function holdHeight() {
  card.style.minHeight = "";
  const { offsetHeight: height, offsetWidth: width } = card, at = performance.now();
  const isOutdated = at - tallest.at > HEIGHT_HELD_MS || width !== tallest.width;
  if (height >= tallest.height || isOutdated) tallest = { height, width, at };
  card.style.minHeight = `${tallest.height}px`;
}

function makeRow({ id }) {
  const row = fromTemplate("#track-row");
  find(".follow", row).onclick = () => follow(id);
  find(".listen", row).onclick = () => listenTo("track", id);
  return row;
}

function updateRow(row, track) {
  const { band, center_hz } = track.frame, isKept = model.run.beam_bands.includes(band);
  const cells = {
    band: isKept && !model.run.scan ? band : fixed(center_hz / 1e6, 3, " MHz"),
    az: degrees(track.az_deg),
    sigma: sigma(track.sigma_deg),
    el: degrees(track.el_deg),
    bearing: bearing(track.bearing_deg),
    range: track.range_m >= 1e3 ? fixed(track.range_m / 1e3, 2, " km") : fixed(track.range_m, 1, " m"),
    rate: fixed(track.rate_deg_s, 1, "°/s"),
    snr: track.age != null ? `${fixed(track.age, 0, " s")} ago` : track.coasting ? "coasting" : fixed(track.snr_db, 0, " dB"),
    also: track.also.map((way) => direction(way, (az) => model.angle(az))).join(", "),
    doubts: doubtsOf(track).map(flagName).join(", "),
  };
  for (const [name, text] of Object.entries(cells)) say(find(`td.${name}`, row), text);
  find("td.band", row).title = band;
  paintBadge(find(".badge", row), track);
  row.classList.toggle("coasting", track.coasting);
  const button = find(".follow", row), isFollowed = model.beamOf(band)?.follow === track.id;
  press(button, isFollowed, !isKept ? "Keep" : isFollowed ? "Following" : "Follow");
  button.disabled = !model.canChange;
  drawListenButton(find(".listen", row), "track", track.id);
  find(".listen", row).hidden = track.range_m != null;
}

export function drawTracks() {
  const { tracks, run, heading } = model;
  keepChildren(find("tbody", card), tracks, (track) => track.id, makeRow, updateRow);
  const columns = {
    band: run.frames.length > 1 || Boolean(run.scan),
    el: Boolean(run.el_range),
    bearing: heading !== 0,
    range: tracks.some((track) => track.range_m != null),
    also: tracks.some((track) => track.also.length),
    doubts: tracks.some((track) => doubtsOf(track).length),
  };
  for (const [name, isShown] of Object.entries(columns)) {
    for (const cell of card.querySelectorAll(`.${name}`)) cell.hidden = !isShown;
  }
  card.classList.toggle("crowded", Object.values(columns).filter(Boolean).length > 1);
  find("table", card).hidden = !tracks.length;
  const empty = find("#no-tracks");
  empty.hidden = tracks.length > 0;
  const found = run.frames.flatMap((frame) => frame.detections).slice(0, 4);
  const ways = found.map((each) => `${model.angle(each.az_deg)} (σ ${sigma(each.sigma_deg)})`).join(", ");
  const words = ways ? `No tracks yet. Detected in this frame: ${ways}.` : "Nothing is detected.";
  say(empty, run.frames.length ? words : "No frames yet.");
  holdHeight();
}
