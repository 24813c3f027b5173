// The spatial spectrum in azimuth and elevation, for an array that measures both.

import { steer } from "./actions.js";
import { ANGLE_STEPS, Axes, Pen, angleTicks, colors, heatImage, spanOf, trackColor } from "./canvas.js";
import { element, find } from "./dom.js";
import { model } from "./model.js";
import { fixed, near, tenth } from "./units.js";

const canvas = find("#sky canvas");
const cells = element("canvas");
let axes;

export function drawSky() {
  const { az_range, el_range } = model.run;
  find("#elevation").hidden = !el_range;
  if (!el_range) return;
  const pen = new Pen(canvas), sky = model.chosen?.spatial?.sky;
  axes = new Axes(pen, az_range, el_range);
  angleTicks(axes, model);
  axes.yTicks((deg) => fixed(deg, 0, "°"), { steps: ANGLE_STEPS });
  if (sky) {
    Object.assign(cells, { width: sky[0].length, height: sky.length });
    cells.getContext("2d").putImageData(heatImage([...sky].reverse(), [-spanOf(sky.flat()), 0]), 0, 0);
    pen.context.drawImage(cells, axes.left, axes.top, axes.width, axes.height);
  }
  const at = (way) => axes.at(near(way.az_deg, az_range), way.el_deg ?? 0);
  const beam = model.beamOf();
  axes.clipped(() => {
    if (beam?.az_deg != null) {
      const [x, y] = at(beam);
      for (const [dx, dy] of [[16, 0], [0, 16]]) {
        pen.line([[x - dx, y - dy], [x + dx, y + dy]], colors.card, { width: 4 });
        pen.line([[x - dx, y - dy], [x + dx, y + dy]], colors.beam, { width: 2 });
      }
    }
    for (const track of model.tracks) {
      const color = trackColor(track.id);
      for (const way of [track, ...track.also]) {
        const isHollow = way !== track || track.coasting;
        pen.dot(at(way), 9, color, isHollow);
        const words = way === track ? String(track.id) : `${track.id}?`;
        pen.text(words, at(way), { color: isHollow ? color : colors["on-color"], bold: true });
      }
    }
  });
}

canvas.onclick = (event) => axes.holds(event) && steer(...axes.under(event).map(tenth));
