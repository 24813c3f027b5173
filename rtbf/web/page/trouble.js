// What is wrong, said first: the state, a banner for each grave flag, and how old the rest is.

import { button, element, find, keepChildren, say } from "./dom.js";
import { model } from "./model.js";
import { duration } from "./units.js";

// Each has its label, its tone, and its notice.
const STATES = {
  starting: ["Starting", "", "rtbf is starting. The first run on a machine compiles, which takes some seconds."],
  running: ["Running", "good", ""],
  paused: ["Paused", "", ""],
  seeking: ["Seeking", "", ""],
  waiting: ["No samples", "warn", "The stream has stopped: no samples are coming from the source."],
  stalled: ["Held up", "bad", "The stream has stopped: the engine is held up."],
  ended: ["Ended", "", "The stream has ended. This is its last frame."],
  stopped: ["Stopped", "warn", "The stream has stopped, because rtbf was told to stop."],
  failed: ["Failed", "bad", "The stream has stopped, because rtbf failed. Its log has the cause."],
  late: ["Out of date", "warn", ""], // a banner that came and went would move the plots under a finger
  lost: ["Disconnected", "bad", "The stream has stopped: rtbf does not answer. Trying again…"],
  token: ["Locked", "", ""],
  wrong: ["Locked", "", ""],
};
const GAIN = "Set the gain…", CALIBRATE = "Calibrate…";
// Each has its name, what to say where the engine gives no reason, and the button that may cure it.
const FLAGS = {
  gap: ["Samples lost", "Samples are missing. Lower the sample rate, or check the link to the radio."],
  clipped: ["Clipping", "A sample reached full scale. Lower the gain.", GAIN],
  dead_channel: ["Dead channel", "A channel is silent, and is left out. Check its cable."],
  non_finite: ["NaN in samples", "Snapshots with NaN or infinity are left out. Check the source."],
  strong_dc: ["Strong DC", "Most of the power is at DC, and is removed."],
  uncalibrated: ["Uncalibrated", "No calibration holds, so bearings may be wrong. Calibrate.", CALIBRATE],
  incoherent: ["Incoherent", "The channels are not aligned, so there are no bearings. Restart the radio."],
  no_reference: ["No reference", "The radar's reference channel holds no pulses. Check its cable."],
  unequal_delays: ["Unequal delays", "", CALIBRATE],
  miswired: ["Miswired", "", CALIBRATE],
  iq_image: ["I/Q image"],
  interference: ["Lets in interference: tick Adapt"],
  off_center: ["Its signal is off centre"],
  deaf: ["The array is deaf there"],
  unparted: ["Interferer too close"],
  misfit: ["Does not fit the array"],
};
const HARMLESS = ["retuned", "strong_dc", "iq_image"]; // nothing is wrong, or it has been put right

/** What the banners' buttons do, by their words. */
export const CURES = {};

export const flagName = (flag) => FLAGS[flag]?.[0] ?? flag[0].toUpperCase() + flag.slice(1).replaceAll("_", " ");
export const isGrave = (flag) => model.run.doubtful.includes(flag);
export const doubtsOf = (track) => [...new Set([...(track.flags ?? []), ...track.frame.flags.filter(isGrave)])];

export function stateNow() {
  const { run, trouble } = model;
  if (trouble && !(["lost", "late"].includes(trouble) && model.isOver && !run.replay)) return trouble;
  if (!run.replay) return run.state;
  if (run.replay.is_seeking) return "seeking";
  if (run.replay.paused && !model.isOver) return "paused";
  return run.state === "waiting" ? "seeking" : run.state;
}

function drawBanner(banner, flag) {
  const [, general = "", cure] = FLAGS[flag] ?? [], { run } = model;
  const doubt = isGrave(flag) && model.tracks.length ? " Until then, tracks may be false." : "";
  say(find("strong", banner), `${flagName(flag)}. `);
  say(find("span", banner), (run.reasons[flag] ?? general) + doubt);
  banner.className = `banner ${isGrave(flag) ? "bad" : "warn"}`;
  find("button", banner).hidden = !cure || !model.canChange || (cure === GAIN && !run.tables.source);
}

function makeBanner(flag) {
  const cure = FLAGS[flag]?.[2] ?? "";
  return element("div", "", element("p", "", element("strong"), element("span")), button(cure, () => CURES[cure]()));
}

export function drawTrouble() {
  const { run, trouble, runningAt } = model, state = stateNow(), isLocked = STATES[state][0] === "Locked";
  let [label, tone, notice] = STATES[state];
  const flags = trouble ? [] : run.flags.filter((flag) => !HARMLESS.includes(flag));
  flags.sort((a, b) => isGrave(b) - isGrave(a));
  const problem = !trouble && run.status?.problem;
  if (state === "running" && flags.length) [label, tone] = [flagName(flags[0]), isGrave(flags[0]) ? "bad" : "warn"];
  else if (state === "running" && problem) [label, tone] = ["Trouble", "warn"];
  say(find("#state"), label);
  find("#state").className = `pill ${tone}`;
  const box = find("#notice");
  say(box, [notice, problem].filter(Boolean).join("\n"));
  Object.assign(box, { hidden: !box.textContent, className: `banner ${notice ? tone : "warn"}` });
  keepChildren(find("#banners"), flags, String, makeBanner, drawBanner);
  document.title = [run?.pipeline, label !== "Running" && label, "rtbf"].filter(Boolean).join(" · ");

  const main = find("main"), isOld = !["running", "ended", "paused"].includes(state);
  main.hidden = find("#controls").hidden = !run || isLocked;
  main.classList.toggle("stale", isOld);
  main.classList.toggle("fixed", !model.canChange);
  const age = runningAt && state !== "seeking" ? `${duration((Date.now() - runningAt) / 1e3, 1, 1)} old` : "old";
  const asOf = { running: "", starting: "", ended: "last frame", paused: "paused" }[state] ?? age;
  for (const mark of main.querySelectorAll(".as-of")) say(mark, asOf);
  find("#sign-in").hidden = !isLocked;
  find("#wrong-token").hidden = trouble !== "wrong";
}
