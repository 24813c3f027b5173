// A row for each beam: what it measures, its controls, and its pattern with its nulls.

import { adapt, addBeam, changeBeam, record, removeBeam, steer } from "./actions.js";
import { Axes, Pen, angleTicks, colors, trackColor } from "./canvas.js";
import { button, find, fromTemplate, keepChildren, onTyped, press, say, showIn } from "./dom.js";
import { editBeam } from "./forms.js";
import { drawListenButton, listenTo } from "./listen.js";
import { model } from "./model.js";
import { flagName } from "./trouble.js";
import { fixed, near, readNumber, tenth } from "./units.js";

const FLOOR_DB = -60;

const axesOf = new WeakMap();

function makeRow({ name }) {
  const row = fromTemplate("#beam-row");
  const beam = () => model.beams.find((each) => each.name === name);
  const pick = () => model.choose(beam().band, name);
  find("[type=radio]", row).onchange = pick;
  find("canvas", row).onclick = (event) => {
    if (!beam().pattern) pick();
    else if (axesOf.get(row).holds(event)) steer(tenth(axesOf.get(row).under(event)[0]), null, name);
  };
  onTyped(find(".az", row), (text) => changeBeam(name, () => ({ az_deg: model.aimedAt(readNumber(text, "°")) })));
  onTyped(find(".el", row), (text) => changeBeam(name, () => ({ el_deg: readNumber(text, "°") })));
  find(".adapt", row).onchange = (event) => adapt(name, event.target.checked);
  find(".listen", row).onclick = () => listenTo("beam", name);
  find(".record", row).onclick = () => record(name, !beam().recording);
  find(".edit", row).onclick = () => editBeam(name);
  find(".remove", row).onclick = () => removeBeam(name);
  return row;
}

function pointing({ follow, adapt, rank, track, parts }) {
  const held = track == null ? "" : `: track ${track}`;
  if (parts.length || follow === "each") return "one for each emitter";
  if (follow === "strongest" || (follow == null && adapt === "blind")) {
    return `follows ${rank > 1 ? `number ${rank} in strength` : "the strongest"}${held}`;
  }
  if (follow == null) return "stays put";
  const isThere = model.tracks.some((each) => each.id === follow);
  return isThere || held ? `follows track ${track ?? follow}` : `has no track ${follow} to follow`;
}

function describe(beam) {
  const parts = [
    pointing(beam),
    beam.sinr_db != null && `SINR ${fixed(beam.sinr_db, 0, " dB")}`,
    beam.flags?.includes("no_signal") && "no signal",
    beam.monopulse && `monopulse ${model.angle(beam.monopulse_az_deg)}`,
    model.run.beam_bands.length > 1 && `in ${beam.band}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

/** As many decimals as were typed, for a beam that stays put. */
const inBox = (deg, beam) =>
  deg == null ? "" : fixed(deg, beam.follow == null && Math.abs(deg - tenth(deg)) > 0.004 ? 2 : 1);

function updateRow(row, beam) {
  const isPicked = beam.name === model.beamOf()?.name, az = find(".az", row);
  say(find(".name", row), beam.name);
  say(find(".mode", row), describe(beam));
  say(find(".flags", row), (beam.flags ?? []).filter((flag) => flag !== "no_signal").map(flagName).join(" · "));
  say(find(".power", row), fixed(beam.power_db, 1, " dBFS"));
  find("[type=radio]", row).checked = isPicked;
  find(".adapt", row).checked = beam.adapt !== "none";
  say(az.previousElementSibling, model.isNorthUp ? "Bearing" : "Azimuth");
  showIn(az, inBox(beam.az_deg == null ? null : model.shownDeg(beam.az_deg), beam));
  showIn(find(".el", row), inBox(beam.el_deg, beam));
  find(".el", row).parentElement.hidden = !model.run.el_range;
  press(find(".record", row), beam.recording, beam.recording ? "Recording" : "Record");
  for (const control of row.querySelectorAll(".controls :is(input, button)")) control.disabled = !model.canChange;
  find(".record", row).disabled ||= model.isOver;
  drawListenButton(find(".listen", row), "beam", beam.name);
  find(".listen", row).hidden = beam.follow === "each" || beam.parts.length > 0;
  const makePart = ({ name }) => button("", () => listenTo("beam", name));
  keepChildren(find(".parts", row), beam.parts, (part) => part.name, makePart, (control, part) =>
    drawListenButton(control, "beam", part.name, ` to ${part.name} at ${model.angle(part.az_deg)}`),
  );
  drawPattern(row, beam, isPicked);
}

function drawPattern(row, beam, isPicked) {
  const { pattern } = beam, range = model.run.az_range, pen = new Pen(find("canvas", row));
  const top = Math.max(6, ...(pattern?.db ?? []).map((db) => Math.ceil(db / 50) * 5));
  const axes = new Axes(pen, range, [FLOOR_DB, top], { left: 30, top: 2, bottom: 16 });
  axesOf.set(row, axes);
  angleTicks(axes, model, { apart: 44 });
  axes.yTicks((db) => fixed(db, 0), { steps: [20, 30, 60], apart: 16 });
  if (!pattern) {
    const isInView = beam.band === model.chosen?.band || beam.parts.length;
    const why = isInView ? "It has no pattern at present." : "Click to see its pattern.";
    return pen.text(why, [axes.left + axes.width / 2, axes.top + axes.height / 2], { halo: true });
  }
  axes.area(pattern.az.map((az, place) => axes.at(az, pattern.db[place] / 10)), colors.beam, isPicked ? 1 : 0.7);
  axes.clipped(() => {
    if (beam.az_deg != null) axes.upright(near(beam.az_deg, range), colors.beam, { dash: [3, 3] });
    for (const az of beam.nulls_az_deg) {
      const x = axes.x(near(az, range));
      pen.fill([[x - 5, axes.top], [x + 5, axes.top], [x, axes.top + 7]], colors.ink);
    }
  });
  const labels = [];
  for (const { id, az_deg } of model.tracks.filter((track) => track.id in pattern.tracks)) {
    const db = pattern.tracks[id] / 10, color = trackColor(id), az = near(az_deg, range);
    const [x, y] = axes.at(az, db), isOnTheLeft = x > axes.right - 40;
    axes.upright(az, color, { alpha: 0.5 });
    pen.dot([x, y], 4, color);
    let height = Math.min(Math.max(y, axes.top + 7), axes.bottom - 7);
    const clashes = () => labels.some((other) => Math.abs(other[0] - x) < 34 && Math.abs(other[1] - height) < 11);
    for (const step = y < axes.top + axes.height / 2 ? 4 : -4; clashes(); ) height += step;
    labels.push([x, height]);
    const words = db < -99 ? "null" : fixed(db, 0);
    const style = { color, align: isOnTheLeft ? "right" : "left", bold: true, halo: true };
    pen.text(words, [x + (isOnTheLeft ? -7 : 7), height], style);
  }
}

export function drawBeams() {
  const { beams } = model;
  keepChildren(find("#beam-rows"), beams, (beam) => beam.name, makeRow, updateRow);
  find("#no-beams").hidden = beams.length > 0;
  find("#add-beam").disabled = !model.canChange;
}

find("#add-beam").onclick = async () => {
  if (await addBeam()) find(".beam-row:has([type=radio]:checked)")?.scrollIntoView({ block: "nearest" });
};
