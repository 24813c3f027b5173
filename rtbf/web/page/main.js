// The header, the tools and the viewer's choices; and drawing each picture as it comes.

import { record, save, undo } from "./actions.js";
import { drawBands } from "./bands.js";
import { drawBeams } from "./beams.js";
import { calibrate } from "./calibrate.js";
import { readColors } from "./canvas.js";
import { element, find, keepChildren, press, recall, remember, say } from "./dom.js";
import { drawEvents } from "./events.js";
import { editTable, showSettings } from "./forms.js";
import { drawHealth } from "./health.js";
import { drawHistory } from "./history.js";
import { offerToken, watch } from "./link.js";
import { drawMap } from "./map.js";
import { model } from "./model.js";
import { drawPolar } from "./polar.js";
import { drawReplay } from "./replay.js";
import { drawSky } from "./sky.js";
import { drawSpectrum, takeSpectrum } from "./spectrum.js";
import { drawTracks } from "./tracks.js";
import { CURES, drawTrouble } from "./trouble.js";
import { duration, prefixed } from "./units.js";

const LATE_MS = 4000; // twice the longest that rtbf leaves between pictures

function drawTools() {
  const { run, canChange, mayChange } = model, { unsaved, file, undo: last } = run.desk;
  find("#tools").hidden = !mayChange;
  find("#looking").hidden = mayChange;
  for (const tool of find("#tools").children) tool.disabled = !canChange;
  for (const tool of ["#tune", "#scan", "#record"]) find(tool).disabled ||= model.isOver;
  find("#tune").hidden = !run.tables.source;
  find("#scan").hidden = !run.tables.scan;
  press(find("#scan"), run.scan, run.scan ? "Scanning…" : "Scan…");
  press(find("#record"), run.recording, run.recording ? "Recording" : "Record");
  Object.assign(find("#undo"), { hidden: !last, title: last?.words.join("\n") });
  say(find("#save"), `Save ${unsaved.length} change${unsaved.length > 1 ? "s" : ""}`);
  const title = [`Not yet in ${file}:`, ...unsaved].join("\n");
  Object.assign(find("#save"), { hidden: !unsaved.length, disabled: model.trouble === "lost", title });
}

function drawHeader() {
  const { pipeline, source, signal, snapshots, frames } = model.run;
  const tuning = signal ? [prefixed(signal.center_hz, "Hz", 10), prefixed(signal.rate_hz, "S/s")] : [];
  const channels = signal && `${signal.power.length}\u00a0channels`;
  const file = (frames[0]?.capture ?? source).split("/").at(-1);
  const parts = [frames[0]?.station?.name ?? pipeline, file, ...tuning, channels];
  say(find("#about"), [...new Set(parts)].filter(Boolean).join("  ·  "));
  const length = snapshots && signal && snapshots / signal.rate_hz, longest = length || Math.max(model.now, 1);
  const times = [model.now, ...(length ? [length] : [])];
  say(find("#clock"), times.map((t) => duration(t, Math.min(longest / 10, 0.1), longest)).join(" of "));
}

function drawChoices() {
  const { chosen, run } = model, band = find("#band"), method = find("#method"), up = find("#up");
  const names = run.frames.map((frame) => frame.band).filter((name) => run.drawable.includes(name));
  keepChildren(band, names, String, () => element("option"), (option, name) => {
    say(option, name);
    option.value = name;
  });
  band.hidden = names.length < 2;
  method.hidden = !chosen?.spatial;
  up.hidden = model.heading == null;
  const values = [[band, chosen?.band], [method, chosen?.spatial?.method], [up, model.wantsNorth ? "north" : "array"]];
  for (const [select, value] of values) if (document.activeElement !== select) select.value = value;
}

function draw() {
  if (!model.run && !model.trouble) return;
  drawTrouble();
  if (find("main").hidden) return;
  // Those that change the layout come before those that fill what is left.
  const parts = [drawHeader, drawTools, drawReplay, drawChoices, drawTracks, drawBeams, drawBands, drawEvents];
  for (const part of [...parts, drawHealth, drawSky, drawMap, drawPolar, drawSpectrum, drawHistory]) part();
}

const darkSystem = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (darkSystem.matches ? "dark" : "light");

function applyTheme() {
  document.documentElement.dataset.theme = recall("theme") || systemTheme();
  readColors();
  draw();
}

darkSystem.onchange = applyTheme;
find("#theme").onclick = () => {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  remember("theme", other === systemTheme() ? "" : other);
  applyTheme();
};
find("#band").onchange = (event) => model.choose(event.target.value);
find("#method").onchange = (event) => (model.method = event.target.value);
find("#up").onchange = (event) => {
  remember("up", event.target.value);
  model.wantsNorth = event.target.value === "north";
  draw();
};
find("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  offerToken(event.target.elements.token.value);
};
find("#tune").onclick = () => editTable("source");
find("#scan").onclick = () => editTable("scan");
find("#record").onclick = () => record(null, !model.run.recording);
find("#calibrate").onclick = calibrate;
find("#settings").onclick = showSettings;
find("#undo").onclick = () => undo(model.run.desk.undo.number);
find("#save").onclick = save;
Object.assign(CURES, { "Set the gain…": () => editTable("source"), "Calibrate…": calibrate });
// A link that hangs gives no error for a long time, and a hidden tab has asked for nothing.
setInterval(() => {
  if (model.trouble || !model.run || Date.now() - model.takenAt < LATE_MS) return;
  model.trouble = "late";
  draw();
}, 250);
addEventListener("resize", draw);

applyTheme();
watch(
  () => model.query(),
  (picture) => {
    model.take(picture);
    takeSpectrum();
    draw();
  },
  (trouble) => {
    model.trouble = trouble;
    draw();
  },
);
