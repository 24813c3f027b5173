// The changes that the page can ask for. Each waits for the one before it to show.

import { offerBand } from "./bands.js";
import { toast } from "./dom.js";
import { send } from "./link.js";
import { model } from "./model.js";
import { tenth, wrap } from "./units.js";

const ON_A_NULL_DEG = 1;
// What is removed gives its place on the screen to the next, which a second click would hit.
const BETWEEN_REMOVALS_MS = 900;
const AIMING = ["az_deg", "el_deg", "follow", "rank", "follow_range_deg"];
const STAYING = { follow: null, rank: null, follow_range_deg: null };

let queue = Promise.resolve(), removedAt = -Infinity;

export const setting = (place, values) => ({
  command: "set",
  values: Object.fromEntries(Object.entries(values).map(([key, value]) => [`${place}.${key}`, value])),
});
export const given = (values) => Object.fromEntries(Object.entries(values).filter(([, value]) => value != null));

export function freshName(kind, taken) {
  let number = 1;
  while (taken.includes(`${kind} ${number}`)) number++;
  return `${kind} ${number}`;
}

/** In its turn, send the `request` or the `steps` that `plan` gives, say its `words`, or throw. */
export function perform(plan) {
  const done = queue.then(async () => {
    if (!model.mayChange) throw new Error("This link can only look.");
    const { steps, request = { command: "change", steps }, path, words, then, offersUndo } = plan();
    if (model.isOver && !model.run.replay && request.command !== "save") throw new Error("The stream is over, so nothing can be changed.");
    const reply = await send(request, path);
    then?.();
    const said = reply.words ?? (typeof words === "function" ? words(reply) : words);
    const later = model.isOver && request.command !== "save" ? " Play again to see it." : "";
    toast(said + later, false, offersUndo && reply.undo && (() => undo(reply.undo)));
    await model.reached(reply.revision);
  });
  queue = done.catch(() => {});
  return done;
}

/** The same, but a refusal is shown. It gives whether the change was made. */
export const attempt = (plan) => perform(plan).then(() => true, (error) => toast(error.message, true) ?? false);

function beamNamed(name) {
  const beam = model.beams.find((each) => each.name === name);
  if (!beam) throw new Error(`“${name}” is gone.`);
  return beam;
}

const isOnANull = (beam, az) => beam.nulls_az_deg.some((deg) => Math.abs(wrap(deg - az)) < ON_A_NULL_DEG);

/** Plan a change of some of a beam's keys. It stays where it points now, unless they move it. */
export function beamChange(beam, values) {
  const isTurned = "az_deg" in values || "el_deg" in values;
  if (isTurned && !("follow" in values)) values = { ...STAYING, ...values };
  if ("follow" in values && values.follow !== "strongest") values = { rank: null, ...values };
  if ("follow" in values && values.follow == null) values = { ...STAYING, ...values };
  if ((values.adapt ?? beam.adapt) === "blind" && (values.az_deg ?? values.el_deg) != null) {
    throw new Error(`“${beam.name}” is blind, so it cannot be pointed. Change its Adapt, or add a beam.`);
  }
  if (beam.adapt === "blind" && "adapt" in values && values.adapt !== "blind" && beam.follow == null) {
    values = { ...(!isTurned && { follow: "strongest" }), ...values };
  } else if (beam.follow != null && AIMING.some((key) => key in values)) {
    const az = beam.az_deg == null || isOnANull(beam, beam.az_deg) ? (beam.told_az_deg ?? 0) : tenth(beam.az_deg);
    values = { az_deg: az, ...(model.run.el_range && { el_deg: tenth(beam.el_deg ?? 0) }), ...values };
  }
  const { name, ...rest } = values; // the others find it by its old name
  const words = Number.isInteger(values.follow)
    ? `follows track ${values.follow}`
    : values.az_deg != null && values.follow == null && "follow" in values
      ? `points at ${model.angle(values.az_deg)}`
      : "is changed";
  return {
    steps: [setting(`beams.${beam.name}`, { ...rest, ...(name && { name }) })],
    words: `${name ?? beam.name} ${words}.`,
    then: () => model.choose(values.band ?? beam.band, name ?? beam.name),
  };
}

export const changeBeam = (name, valuesOf) => attempt(() => beamChange(beamNamed(name), valuesOf()));

function newBeam(band, values) {
  const { beams, beam_bands, bands } = model.run, name = freshName("beam", beams.map((each) => each.name));
  if (!beam_bands.includes(band)) throw new Error("A beam needs a band that stays. Add one on the spectrum first.");
  const entry = { name, ...given(values), ...(bands.length && { band }) };
  const words = values.follow ? `${name} follows track ${values.follow}.` : `Added ${name}, at ${model.angle(values.az_deg)}.`;
  return { steps: [{ command: "add", table: "beams", entry }], words, then: () => model.choose(band, name) };
}

export const steer = (az, el, name) =>
  attempt(() => {
    const beam = name ? beamNamed(name) : model.beamOf(), values = given({ az_deg: tenth(wrap(az)), el_deg: el });
    return beam ? beamChange(beam, values) : newBeam(model.bandInView, values);
  });

export const addBeam = () =>
  attempt(() => newBeam(model.bandInView, { az_deg: tenth(wrap((model.run.az_range[0] + model.run.az_range[1]) / 2)) }));

/** Have the chosen beam of the track's band follow it, or stop if it does so already. */
export function follow(id) {
  const track = model.tracks.find((each) => each.id === id);
  if (!track) return;
  const { band, center_hz, bandwidth_hz } = track.frame;
  if (!model.run.beam_bands.includes(band)) return offerBand(center_hz, bandwidth_hz);
  attempt(() => {
    const beam = model.beamOf(band), place = given({ az_deg: tenth(track.az_deg), el_deg: track.el_deg && tenth(track.el_deg) });
    if (!beam) return newBeam(band, { follow: id, ...place });
    if (beam.follow === id) return beamChange(beam, { follow: null });
    const keepsItsOwn = beam.adapt === "blind" || isOnANull(beam, track.az_deg);
    const plan = beamChange(beam, { follow: id, follow_range_deg: null, ...(!keepsItsOwn && place) });
    return isOnANull(beam, track.az_deg) ? { ...plan, words: `${plan.words} It has a fixed null there.` } : plan;
  });
}

export const adapt = (name, isOn) =>
  attempt(() => {
    const off = { adapt: "none", null_width_deg: null, pattern_constraint: null, protect_width_deg: null };
    const words = `${name} ${isOn ? "now cancels" : "no longer cancels"} interference.`;
    return { ...beamChange(beamNamed(name), isOn ? { adapt: "gsc" } : off), words };
  });

export function remove(plan) {
  const isHasty = performance.now() - removedAt < BETWEEN_REMOVALS_MS;
  removedAt = performance.now();
  if (!isHasty) attempt(() => ({ ...plan(), offersUndo: true }));
}

export const removeBeam = (name) =>
  remove(() => ({ steps: [{ command: "remove", table: "beams", name }], words: `Removed ${name}.` }));

export const record = (beam, on) =>
  attempt(() => ({
    request: { command: "record", beam, on },
    words: ({ recordings }) => (on ? `Recording to ${recordings?.join(" and ")}.` : "The recording is finished."),
  }));

export const undo = (number) => attempt(() => ({ request: { command: "undo", number }, words: "Undone." }));
export const save = () => attempt(() => ({ request: { command: "save" } }));
