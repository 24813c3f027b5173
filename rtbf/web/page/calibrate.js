// Calibrating in three steps: choose the reference, measure it, and use the result.

import { attempt } from "./actions.js";
import { element, find, keepChildren, say } from "./dom.js";
import { read, send } from "./link.js";
import { model } from "./model.js";
import { degrees, readNumber, typed } from "./units.js";

const ASKED_MS = 300;
const ADVICE = {
  beacon: "Put a transmitter well away, in clear view, at an angle that you know. A wide signal is best. Then move it and measure again: two angles check the cables, three the coupling, and five each antenna's pattern.",
  splitter: "Cable one signal to every channel, through equal cables. That measures the receivers, but not the antennas. You can then add a beacon.",
  turn: "Give the beacon's true bearing, or its place. Start, drive one slow circle or turn the mast once, and finish. The heading must come from a GPS or a compass.",
};
const UNITS = { az_deg: "°", el_deg: "°", bearing_deg: "°", lat_deg: "°", lon_deg: "°", center_hz: "Hz", bandwidth_hz: "Hz" };

const dialog = find("#calibration"), form = find("form", dialog), fields = form.elements;
let state = null, refusal = "", isAsking = false;

function draw() {
  const kind = fields.kind.value, { doing, is_listening, sectors = [], azimuths = [], error, warnings = [], report = [] } = state ?? {};
  say(find(".advice", dialog), ADVICE[kind]);
  for (const row of form.querySelectorAll("[data-for]")) row.hidden = !row.dataset.for.includes(kind);
  say(fields.az_deg.previousElementSibling, model.isNorthUp ? "Its bearing (°)" : "Its azimuth (°)");
  const go = find(".measure", dialog), isTurning = doing === "turn" && is_listening;
  say(go, isTurning ? "Finish" : doing ? "Measuring…" : kind === "turn" ? "Start" : azimuths.length ? "Measure another" : "Measure");
  go.disabled = !state || Boolean(doing && !isTurning);
  fields.kind.disabled = Boolean(doing);
  find(".coverage", dialog).hidden = doing !== "turn";
  keepChildren(find(".sectors", dialog), sectors.map((isHeard, n) => [n, isHeard]), ([n]) => n, () => element("i"), (mark, [, isHeard]) =>
    mark.classList.toggle("heard", isHeard),
  );
  say(find(".coverage .hint", dialog), `Heard in ${sectors.filter(Boolean).length} of ${sectors.length} directions`);
  const problem = find(".error", dialog);
  say(problem, refusal || error || "");
  problem.hidden = !problem.textContent;
  find(".result", dialog).hidden = !azimuths.length;
  const measured = azimuths.length > 12 ? `${azimuths.length} angles` : azimuths.map((az) => (az == null ? "a splitter" : degrees(az))).join(", ");
  say(find(".measured", dialog), `Measured so far: ${measured}.`);
  say(find("pre", dialog), report.join("\n"));
  say(find(".warnings", dialog), warnings.join("\n"));
  for (const control of dialog.querySelectorAll(".use, .forget")) control.disabled = Boolean(doing) || !azimuths.length;
}

async function refresh() {
  state = await read("calibration").catch(() => state);
  draw();
}

async function order(requestOf) {
  try {
    refusal = "";
    await send(requestOf(), "calibration");
  } catch (error) {
    refusal = error.message;
  }
  await refresh();
}

function measurement() {
  const command = fields.kind.value, request = { command };
  if (command === "beacon" && !fields.az_deg.value.trim()) throw new Error("Type the beacon's angle first.");
  for (const [key, unit] of Object.entries(UNITS)) {
    if (!fields[key].closest("[hidden]") && fields[key].value.trim()) request[key] = readNumber(fields[key].value, unit);
  }
  if ("az_deg" in request) request.az_deg = model.azimuthOf(request.az_deg);
  return request;
}

export async function calibrate() {
  const { center_hz, bandwidth_hz } = model.frame ?? {};
  if (bandwidth_hz && !fields.bandwidth_hz.value) {
    [fields.center_hz.value, fields.bandwidth_hz.value] = [center_hz, bandwidth_hz].map((hz) => typed(Math.round(hz), "Hz"));
  }
  refusal = "";
  draw();
  dialog.showModal();
  if (isAsking) return;
  for (isAsking = true; dialog.open; await new Promise((resolve) => setTimeout(resolve, ASKED_MS))) await refresh();
  isAsking = false;
}

fields.kind.onchange = draw;
form.onsubmit = (event) => {
  event.preventDefault();
  order(state?.doing ? () => ({ command: "finish" }) : measurement);
};
find(".forget", dialog).onclick = () => order(() => ({ command: "forget" }));
find(".use", dialog).onclick = () => {
  dialog.close();
  attempt(() => ({ request: { command: "use" }, path: "calibration", offersUndo: true }));
};
