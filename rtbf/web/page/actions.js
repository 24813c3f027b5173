// The changes that the page can ask for.

import { find, toast } from "./dom.js";
import { send } from "./link.js";
import { model } from "./model.js";
import { degrees, prefixed, wrap } from "./units.js";

const set = (values) => send({ command: "set", values });
const keysOf = (beam, values) =>
  Object.fromEntries(Object.entries(values).map(([key, value]) => [`beams.${beam.name}.${key}`, value]));
const tenth = (deg) => Math.round(deg * 10) / 10;

function freshName(kind, taken) {
  let number = 1;
  while (taken.includes(`${kind} ${number}`)) number++;
  return `${kind} ${number}`;
}

/** Make a change, which returns what to say once it holds. */
async function attempt(change) {
  if (!model.canChange) return toast("The stream is not running, so nothing can be changed.");
  try {
    toast(await change());
  } catch (error) {
    toast(error.message, true);
  }
}

/** Set some keys of `beam`, or with no beam add one that has them. Return its name. */
async function point(beam, band, values) {
  const name = beam?.name ?? freshName("beam", model.run.beams.map((each) => each.name));
  if (beam) {
    await set(keysOf(beam, values));
  } else if (model.run.beam_bands.includes(band)) {
    const given = Object.entries(values).filter(([, value]) => value != null);
    const entry = { name, ...Object.fromEntries(given), ...(model.run.bands.length && { band }) };
    await send({ command: "add", table: "beams", entry });
  } else {
    throw new Error("A beam needs a band that stays. Add one on the spectrum first.");
  }
  Object.assign(model, { beamName: name, band });
  return name;
}

const bandInView = () => model.chosen?.band ?? model.run.beam_bands[0];

export const steer = (az, el, beam = model.beamOf(bandInView())) =>
  attempt(async () => {
    const values = { az_deg: tenth(wrap(az)), follow: null, ...(el != null && { el_deg: tenth(el) }) };
    return `${await point(beam, beam?.band ?? bandInView(), values)} points at ${degrees(values.az_deg)}.`;
  });

export const addBeam = () =>
  attempt(async () => `Added ${await point(null, bandInView(), { az_deg: 0 })}.`);

/** Have the track's band's beam follow it, or stay where it is if it does so already. */
export function follow(id) {
  const track = model.tracks.find((each) => each.id === id);
  if (!track) return;
  const { band, center_hz, bandwidth_hz } = track.frame;
  const beam = model.beamOf(band);
  if (!model.run.beam_bands.includes(band)) return offerBand(center_hz, bandwidth_hz);
  if (beam?.follow === id) return steer(track.az_deg, track.el_deg, beam);
  attempt(async () => {
    const name = await point(beam, band, { follow: id, az_deg: tenth(track.az_deg) });
    return `${name} follows track ${id}.`;
  });
}

export const adapt = (beam, isOn) =>
  attempt(async () => {
    const off = { adapt: null, null_width_deg: null, pattern_constraint: null };
    await set(keysOf(beam, isOn ? { adapt: "gsc" } : off));
    return `${beam.name} ${isOn ? "now cancels" : "no longer cancels"} interference.`;
  });

export const removeBeam = (name) =>
  attempt(async () => {
    await send({ command: "remove", table: "beams", name });
    return `Removed ${name}.`;
  });

/** Beams must name their band where there are several, and cannot where there is none. */
async function nameBeamsBand(band) {
  const { beams } = model.run;
  if (beams.length) await set(Object.assign({}, ...beams.map((beam) => keysOf(beam, { band }))));
}

export const removeBand = (name) =>
  attempt(async () => {
    if (model.run.bands.length === 1) await nameBeamsBand(null);
    else if (model.beamOf(name)) throw new Error(`Remove the beams of ${name} first.`);
    await send({ command: "remove", table: "bands", name });
    return `Removed ${name}.`;
  });

const dialog = find("#band-dialog");
const fields = find("form", dialog).elements;
const refusal = find(".error", dialog);

export function offerBand(centerHz, widthHz) {
  if (!model.canChange) return attempt();
  const grain = 10 ** Math.floor(Math.log10(widthHz) - 1);
  fields.label.value = freshName("band", model.run.bands);
  fields.center.value = prefixed(Math.round(centerHz / grain) * grain, "Hz", 12);
  fields.width.value = prefixed(widthHz, "Hz", 2);
  find("#first-band").hidden = model.run.bands.length > 0 || !model.run.beam_bands.length;
  refusal.hidden = true;
  dialog.showModal();
}

find("[type=button]", dialog).onclick = () => dialog.close();
find("form", dialog).onsubmit = async (event) => {
  event.preventDefault();
  const name = fields.label.value;
  const entry = { name, center_hz: fields.center.value, bandwidth_hz: fields.width.value };
  try {
    if (model.run.bands.length < 2) await nameBeamsBand(model.run.bands[0] ?? null);
    await send({ command: "add", table: "bands", entry });
    model.band = name;
    dialog.close();
    toast(`Added ${name}.`);
  } catch (error) {
    Object.assign(refusal, { textContent: error.message, hidden: false });
  }
};
