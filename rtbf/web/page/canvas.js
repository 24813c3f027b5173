// Drawing in CSS pixels and in the theme's colours.

import { clamp, compass, fixed, wrap } from "./units.js";

export const colors = {};

export function readColors() {
  const style = getComputedStyle(document.documentElement);
  for (const name of "card grid edge well ink faint heard beam good warn bad on-color tracks".split(" ")) {
    colors[name] = style.getPropertyValue(`--${name}`).trim();
  }
  colors.tracks = colors.tracks.split(/\s+/);
  colors.font = getComputedStyle(document.body).fontFamily;
}

export const trackColor = (id) => colors.tracks[(id - 1) % colors.tracks.length];

export const emitterColor = (id) => trackColor(id + colors.tracks.length / 2); // an emitter's number is not a track's

/** A cleared canvas, as large as its box and as sharp as the screen. */
export class Pen {
  constructor(canvas) {
    const ratio = devicePixelRatio;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = Math.round(this.width * ratio);
    canvas.height = Math.round(this.height * ratio);
    this.context = canvas.getContext("2d");
    this.context.scale(ratio, ratio);
    this.context.lineJoin = "round";
  }

  #trace(points) {
    this.context.beginPath();
    for (const [x, y] of points) this.context.lineTo(x, y);
  }

  #with(style, draw) {
    Object.assign(this.context, style);
    draw(this.context);
    this.context.globalAlpha = 1;
  }

  line(points, color, { width = 1, dash = [], alpha = 1 } = {}) {
    this.#trace(points);
    this.context.setLineDash(dash);
    this.#with({ strokeStyle: color, lineWidth: width, globalAlpha: alpha }, (c) => c.stroke());
  }

  fill(points, color, alpha = 1) {
    this.#trace(points);
    this.#with({ fillStyle: color, globalAlpha: alpha }, (c) => c.fill());
  }

  box(x, y, width, height, color, alpha = 1) {
    this.#with({ fillStyle: color, globalAlpha: alpha }, (c) => c.fillRect(x, y, width, height));
  }

  dot([x, y], radius, color, isHollow = false) {
    const turn = Array.from({ length: 21 }, (_, step) => (step * Math.PI) / 10);
    const ring = turn.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)]);
    this.fill(ring, isHollow ? colors.card : color);
    this.line(ring, isHollow ? color : colors.card, { width: 1.5 });
  }

  /** `halo` keeps it legible over lines. */
  text(words, [x, y], { color = colors.faint, align = "center", bold = false, halo = false } = {}) {
    const font = `${bold ? 700 : 400} 11px ${colors.font}`;
    const style = { font, textAlign: align, textBaseline: "middle", fillStyle: color };
    this.#with({ ...style, strokeStyle: colors.card, lineWidth: 3 }, (context) => {
      context.setLineDash([]);
      if (halo) context.strokeText(words, x, y);
      context.fillText(words, x, y);
    });
  }
}

/** Round values within a range, at least `least` apart, and their step. */
export function ticks([low, high], least, steps = null) {
  const decade = 10 ** Math.floor(Math.log10(least));
  const choices = steps ?? [decade, 2 * decade, 5 * decade, 10 * decade];
  const step = choices.find((each) => each >= least) ?? choices.at(-1);
  const first = Math.ceil(low / step - 1e-9);
  const count = clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 400) || 0;
  return [Array.from({ length: count }, (_, place) => (first + place) * step), step];
}

export const ANGLE_STEPS = [1, 2, 5, 10, 15, 30, 45, 90, 180];
export const azimuthLabel = (deg) => fixed(deg === -180 ? deg : wrap(deg), 0, "°");

/** A rectangle of a pen, with a scale along each side. */
export class Axes {
  constructor(pen, xRange, yRange, { left = 40, top = 6, right = 14, bottom = 18 } = {}) {
    Object.assign(this, { pen, xRange, yRange, left, top });
    this.width = Math.max(pen.width - left - right, 1);
    this.height = Math.max(pen.height - top - bottom, 1);
    this.right = left + this.width;
    this.bottom = top + this.height;
    pen.box(left, top, this.width, this.height, colors.well);
  }

  x(value) {
    const [low, high] = this.xRange;
    return this.left + ((value - low) / (high - low)) * this.width;
  }

  y(value) {
    const [low, high] = this.yRange;
    return this.bottom - clamp((value - low) / (high - low), 0, 1) * this.height;
  }

  at(x, y) {
    return [this.x(x), this.y(y)];
  }

  /** The values under a pointer. */
  under({ offsetX, offsetY }) {
    const along = ([low, high], share) => low + clamp(share, 0, 1) * (high - low);
    return [
      along(this.xRange, (offsetX - this.left) / this.width),
      along(this.yRange, (this.bottom - offsetY) / this.height),
    ];
  }

  holds({ offsetX, offsetY }) {
    return offsetX >= this.left && offsetX <= this.right && offsetY >= this.top && offsetY <= this.bottom;
  }

  upright(value, color, style) {
    this.pen.line([[this.x(value), this.top], [this.x(value), this.bottom]], color, style);
  }

  xTicks(label, { apart = 56, steps, y = this.bottom + 10, from = 0, turn = 0 } = {}) {
    const [low, high] = this.xRange;
    const [values, step] = ticks([low + turn, high + turn], ((high - low) * apart) / this.width, steps);
    for (const shown of values) {
      const value = shown - turn;
      this.upright(value, colors.grid);
      const words = label(shown, step), half = 3.3 * words.length;
      if (this.x(value) - half < from) continue;
      this.pen.text(words, [Math.min(this.x(value), this.pen.width - half), y]);
    }
  }

  yTicks(label, { apart = 22, steps } = {}) {
    const [low, high] = this.yRange;
    for (const value of ticks(this.yRange, ((high - low) * apart) / this.height, steps)[0]) {
      const y = this.y(value);
      this.pen.line([[this.left, y], [this.right, y]], colors.grid);
      this.pen.text(label(value), [this.left - 5, y], { align: "right" });
    }
  }

  /** A curve, shaded down to the axis. */
  area(points, color, alpha = 1) {
    this.pen.fill([[points[0][0], this.bottom], ...points, [points.at(-1)[0], this.bottom]], color, 0.16 * alpha);
    this.pen.line(points, color, { width: 1.4, alpha });
  }

  clipped(draw) {
    const { context } = this.pen;
    context.save();
    context.beginPath();
    context.rect(this.left, this.top, this.width, this.height);
    context.clip();
    draw();
    context.restore();
  }
}

/** Label an axis of azimuths as the viewer has chosen: as they are, or as bearings. */
export function angleTicks(axes, { isNorthUp, heading }, options = {}) {
  const label = isNorthUp ? (deg) => `${compass(deg)}°` : azimuthLabel;
  axes.xTicks(label, { steps: ANGLE_STEPS, turn: isNorthUp ? heading : 0, ...options });
}

// From dark to bright, so that level reads the same to every kind of colour vision.
const HEAT = [[13, 18, 44], [30, 58, 128], [32, 134, 176], [96, 208, 164], [252, 240, 140]];

/** Rows of tenths of a dB as an image, one pixel each, coloured across a range in dB. */
export function heatImage(rows, [low, high]) {
  const image = new ImageData(rows[0].length, rows.length);
  let at = 0;
  for (const tenths of rows.flat()) {
    const place = clamp((tenths / 10 - low) / (high - low), 0, 0.9999) * (HEAT.length - 1);
    const from = HEAT[Math.floor(place)], to = HEAT[Math.floor(place) + 1];
    for (let part = 0; part < 3; part++) image.data[at++] = from[part] + (to[part] - from[part]) * (place % 1);
    image.data[at++] = 255;
  }
  return image;
}

/** How many dB a spatial spectrum spans. It is never so few that noise alone shows peaks. */
export const spanOf = (tenths) => clamp(-Math.min(...tenths) / 10, 10, 70);
