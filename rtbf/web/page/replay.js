// A replay's controls.

import { find, say, toast } from "./dom.js";
import { send } from "./link.js";
import { model } from "./model.js";
import { duration } from "./units.js";

const FLAT_OUT = 1e9;
const SETTLING_MS = 1000; // until pictures from before a seek have passed

const bar = find("#replay"), slider = find("input", bar), speed = find("select", bar), toggle = find("button", bar);
let heldUntil = 0;

const order = (values) => send({ command: "play", ...values }).catch((error) => toast(error.message, true));

export function drawReplay() {
  const { replay } = model.run;
  bar.hidden = !replay || !model.mayChange;
  if (bar.hidden) return;
  const length = replay.length_s ?? replay.position_s;
  say(toggle, model.isOver && !replay.is_seeking ? "Play again" : replay.paused ? "Play" : "Pause");
  if (performance.now() > heldUntil && !replay.is_seeking) Object.assign(slider, { max: length, value: replay.position_s });
  say(find("output", bar), duration(slider.valueAsNumber, Math.min(length / 100, 0.1) || 0.1, length));
  const value = String(Math.min(replay.speed, FLAT_OUT));
  if (![...speed.options].some((option) => option.value === value)) speed.add(new Option(`${value}×`, value));
  if (document.activeElement !== speed) speed.value = value;
  for (const control of [toggle, slider, speed]) control.disabled = model.trouble === "lost";
}

toggle.onclick = () => order(model.isOver ? { seek: 0, paused: false } : { paused: !model.run.replay.paused });
speed.onchange = () => order({ speed: Number(speed.value) });
slider.oninput = () => (heldUntil = Infinity);
slider.onblur = () => (heldUntil = Math.min(heldUntil, performance.now() + SETTLING_MS));
slider.onchange = async () => {
  await order({ seek: slider.valueAsNumber });
  heldUntil = performance.now() + SETTLING_MS;
};
