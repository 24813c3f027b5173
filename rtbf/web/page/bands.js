// The bands that stay: a row for each, and adding, editing and removing them with their beams.

import { attempt, freshName, given, remove, setting } from "./actions.js";
import { find, fromTemplate, keepChildren, press, say } from "./dom.js";
import { openForm } from "./forms.js";
import { model } from "./model.js";
import { prefixed } from "./units.js";

const frameOf = (name) => model.run.frames.find((frame) => frame.band === name);

/** Beams must name their band where there are several, and cannot where there is none. */
const moving = (beams, band) => beams.map(({ name }) => setting(`beams.${name}`, { band }));
const beamsIn = (band) => model.run.beams.filter((beam) => beam.told_band === band);

export function offerBand(centerHz, widthHz) {
  if (!model.canChange) return attempt(() => ({ steps: [] }));
  const { bands, beam_bands } = model.run, grain = 10 ** Math.floor(Math.log10(widthHz) - 1);
  openForm("bands", null, {
    title: "Add a band",
    values: {
      name: freshName("band", bands),
      center_hz: Math.round(centerHz / grain) * grain,
      bandwidth_hz: Number(widthHz.toPrecision(2)),
    },
    hint: beam_bands.includes("all") && !bands.length && "The first band takes the place of the whole spectrum.",
    plan(_, values) {
      const entry = given({ ...values, ...(values.offset_hz != null && { center_hz: null }) });
      const named = model.run.beams.flatMap((beam) => moving([beam], beam.told_band === "all" ? entry.name : beam.told_band));
      const steps = [{ command: "add", table: "bands", entry }, ...named];
      return { steps, words: `Added ${entry.name}.`, then: () => model.choose(entry.name) };
    },
  });
}

function editBand(name) {
  openForm("bands", name, {
    values: given({ center_hz: frameOf(name)?.center_hz }),
    plan({ name: renamed, ...values }) {
      if (values.center_hz != null) values.offset_hz = null;
      else if (values.offset_hz != null) values.center_hz = null;
      const own = setting(`bands.${name}`, { ...values, ...(renamed && { name: renamed }) });
      const steps = [own, ...(renamed ? moving(beamsIn(name), renamed) : [])];
      return { steps, words: `${renamed ?? name} is changed.`, then: () => model.choose(renamed ?? name) };
    },
  });
}

function removeBand(name) {
  remove(() => {
    const beams = beamsIn(name), isLast = model.run.bands.length === 1 && !model.run.has_survey;
    const theirs = isLast ? moving(beams, null) : beams.map((beam) => ({ command: "remove", table: "beams", name: beam.name }));
    const words = `Removed ${[name, ...(isLast ? [] : beams.map((beam) => beam.name))].join(" and ")}.`;
    return { steps: [...theirs, { command: "remove", table: "bands", name }], words };
  });
}

function makeRow(name) {
  const row = fromTemplate("#band-row");
  find(".name", row).onclick = () => model.choose(name);
  find(".edit", row).onclick = () => editBand(name);
  find(".remove", row).onclick = () => removeBand(name);
  return row;
}

export function drawBands() {
  keepChildren(find("#band-rows"), model.run.bands, String, makeRow, (row, name) => {
    const frame = frameOf(name);
    press(find(".name", row), name === model.chosen?.band, name);
    const place = frame && `${prefixed(frame.center_hz, "Hz", 10)} · ${prefixed(frame.bandwidth_hz, "Hz", 3)} wide`;
    say(find(".hint", row), place ?? "not received at present");
    for (const control of row.querySelectorAll(".edit, .remove")) control.disabled = !model.canChange;
  });
}
