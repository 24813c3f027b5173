// A row for each beam: what it measures, its controls, and its pattern with its nulls.

import { adapt, addBeam, removeBeam, steer } from "./actions.js";
import { ANGLE_STEPS, Axes, Pen, azimuthLabel, colors, trackColor } from "./canvas.js";
import { find, fromTemplate, keepChildren, say } from "./dom.js";
import { model } from "./model.js";
import { degrees, fixed, near } from "./units.js";

const FLOOR_DB = -60;

const axesOf = new WeakMap();

function makeRow({ name }) {
  const row = fromTemplate("#beam-row"), az = find(".az", row);
  const beam = () => model.beams.find((each) => each.name === name);
  const pick = () => Object.assign(model, { beamName: name, band: beam().band });
  find("[type=radio]", row).onchange = pick;
  find("canvas", row).onclick = (event) =>
    beam().pattern ? steer(axesOf.get(row).under(event)[0], null, beam()) : pick();
  az.onchange = () => az.value && az.reportValidity() && steer(az.valueAsNumber, null, beam());
  find(".adapt", row).onchange = (event) => adapt(beam(), event.target.checked);
  find(".remove", row).onclick = () => removeBeam(name);
  return row;
}

function pointing({ follow }) {
  if (follow == null) return "stays put";
  if (follow === "strongest") return "follows the strongest";
  const isThere = model.tracks.some((track) => track.id === follow);
  return isThere ? `follows track ${follow}` : `has no track ${follow} to follow`;
}

function describe(beam) {
  const parts = [
    pointing(beam),
    model.run.el_range && `el ${degrees(beam.el_deg)}`,
    beam.monopulse && `monopulse ${degrees(beam.monopulse_az_deg)}`,
    model.run.beam_bands.length > 1 && `in ${beam.band}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function updateRow(row, beam) {
  const isPicked = beam.name === model.beamOf()?.name, az = find(".az", row);
  for (const [selector, text] of [[".name", beam.name], [".mode", describe(beam)]]) {
    say(find(selector, row), text);
    find(selector, row).title = text;
  }
  say(find(".power", row), fixed(beam.power_db, 1, " dBFS"));
  find("[type=radio]", row).checked = isPicked;
  find(".adapt", row).checked = beam.adapt === "gsc";
  if (document.activeElement !== az) az.value = beam.az_deg?.toFixed(1) ?? "";
  for (const control of row.querySelectorAll(".controls :is(input, button)")) control.disabled = !model.canChange;
  drawPattern(row, beam, isPicked);
}

function drawPattern(row, beam, isPicked) {
  const { pattern } = beam, range = model.run.az_range, pen = new Pen(find("canvas", row));
  const top = Math.max(6, ...(pattern?.db ?? []).map((db) => Math.ceil(db / 50) * 5));
  const axes = new Axes(pen, range, [FLOOR_DB, top], { left: 30, top: 2, bottom: 16 });
  axesOf.set(row, axes);
  axes.xTicks(azimuthLabel, { steps: ANGLE_STEPS, apart: 44 });
  axes.yTicks((db) => fixed(db, 0), { steps: [20, 30, 60], apart: 16 });
  if (!pattern) {
    const why = beam.band === model.chosen?.band ? "It cannot be formed at present." : "Click to see its pattern.";
    return pen.text(why, [axes.left + axes.width / 2, axes.top + axes.height / 2], { halo: true });
  }
  axes.area(pattern.az.map((az, place) => axes.at(az, pattern.db[place] / 10)), colors.beam, isPicked ? 1 : 0.7);
  axes.clipped(() => {
    axes.upright(near(beam.az_deg, range), colors.beam, { dash: [3, 3] });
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

find("#add-beam").onclick = addBeam;
