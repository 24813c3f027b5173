// The header, the notice and the viewer's choices; and drawing each picture as it comes.

import { drawBeams } from "./beams.js";
import { readColors } from "./canvas.js";
import { element, find, keepChildren, recall, remember, say } from "./dom.js";
import { drawHealth, recentFlags } from "./health.js";
import { drawHistory } from "./history.js";
import { watch } from "./link.js";
import { model } from "./model.js";
import { drawPolar } from "./polar.js";
import { drawSky } from "./sky.js";
import { drawSpectrum, takeSpectrum } from "./spectrum.js";
import { drawTracks } from "./tracks.js";
import { duration, prefixed } from "./units.js";

// Each has its label, its tone, and its notice.
const STATES = {
  starting: ["Starting", "", "rtbf is starting. The first run on a machine compiles, which takes some seconds."],
  running: ["Running", "good", ""],
  waiting: ["No samples", "warn", "The stream has stopped: no samples are coming from the source."],
  stalled: ["Held up", "bad", "The stream has stopped: the engine is held up."],
  ended: ["Ended", "", "The stream has ended. This is its last frame."],
  stopped: ["Stopped", "warn", "The stream has stopped, because rtbf was told to stop."],
  failed: ["Failed", "bad", "The stream has stopped, because rtbf failed. Its log has the cause."],
  lost: ["Disconnected", "bad", "The stream has stopped: rtbf does not answer. Trying again…"],
  token: ["Locked", "", ""],
};
// These make the bearings doubtful, so they are said at the top too.
const GRAVE_FLAGS = ["incoherent", "uncalibrated", "dead_channel", "no_reference"];

function drawState() {
  const { run, trouble } = model;
  const state = trouble === "lost" && model.isOver ? run.state : (trouble ?? run.state);
  const [label, tone, notice] = STATES[state];
  const flags = state === "running" ? recentFlags().filter(([flag]) => GRAVE_FLAGS.includes(flag)) : [];
  const lines = [notice, !trouble && run.status?.problem, ...flags.map(([, , meaning]) => meaning)];
  say(find("#state"), label);
  find("#state").className = `pill ${tone}`;
  const box = find("#notice");
  say(box, lines.filter(Boolean).join("\n"));
  Object.assign(box, { hidden: !box.textContent, className: notice ? tone : "warn" });
  document.title = [run?.pipeline, state !== "running" && label, "rtbf"].filter(Boolean).join(" · ");
  const main = find("main");
  main.hidden = !run || trouble === "token";
  main.classList.toggle("stale", !["running", "ended"].includes(state));
  main.classList.toggle("fixed", !model.canChange);
  find("#sign-in").hidden = trouble !== "token";
  find("#wrong-token").hidden = !recall("token");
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
  drawState();
  if (find("main").hidden) return;
  // Those that change the layout come before those that fill what is left.
  for (const part of [drawHeader, drawChoices, drawTracks, drawBeams, drawHealth, drawSky]) part();
  for (const plot of [drawPolar, drawSpectrum, drawHistory]) plot();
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
find("#band").onchange = (event) => (model.band = event.target.value);
find("#method").onchange = (event) => (model.method = event.target.value);
find("#up").onchange = (event) => {
  remember("up", event.target.value);
  model.wantsNorth = event.target.value === "north";
  draw();
};
find("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  remember("token", event.target.elements.token.value.trim());
  event.target.reset();
};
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
