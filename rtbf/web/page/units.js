// Angles, and numbers as people read them. What is not known is a dash.

export const compass = (deg) => ((deg % 360) + 360) % 360;
export const wrap = (deg) => 180 - compass(180 - deg);
export const tenth = (value) => Math.round(value * 10) / 10;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The same direction, as near as it can be to the middle of a range. */
export function near(deg, [low, high]) {
  const middle = (low + high) / 2;
  return middle + wrap(deg - middle);
}

export function fixed(value, digits, unit = "") {
  if (value == null) return "–";
  return (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−") + unit;
}

export const degrees = (deg) => fixed(deg, 1, "°");
export const bearing = (deg) => degrees(deg == null ? null : compass(Number(deg.toFixed(1))));
export const sigma = (deg) => (deg < 0.005 ? "<0.01°" : fixed(deg, deg < 0.995 ? 2 : 1, "°"));

export function prefixOf(value) {
  const prefixes = [[1e9, "G"], [1e6, "M"], [1e3, "k"]];
  return prefixes.find(([scale]) => Math.abs(value) >= scale) ?? [1, ""];
}

export function prefixed(value, unit, digits = 7) {
  if (value == null) return "–";
  const [scale, prefix] = prefixOf(value);
  return `${Number((value / scale).toPrecision(digits))} ${prefix}${unit}`.trim();
}

/** How many decimals tell apart values that are `step` apart. */
export const decimalsFor = (step) => clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 12);

/** A time, to the nearest `step`, in the unit that suits `longest`. */
export function duration(seconds, step, longest = seconds) {
  if (longest && longest < 0.1) return fixed(1e3 * seconds, decimalsFor(1e3 * step), " ms");
  if (seconds < 60 - step / 2) return fixed(seconds, decimalsFor(step), " s");
  const whole = Math.round(seconds);
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  const lead = whole < 3600 ? Math.floor(whole / 60) : `${Math.floor(whole / 3600)}:${two(whole / 60)}`;
  return `${lead}:${two(whole)}`;
}

/** Read a number as people type it, with a point or a comma, any kind of minus, and its unit. */
export function readNumber(text, unit = "") {
  const typed = text.normalize("NFKC").replace(/[\u2010-\u2015\u2212]/g, "-").trim();
  const [, digits, rest] = /^([+-]?\s*(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(.*)$/i.exec(typed) ?? [];
  const value = Number(digits?.replace(",", ".").replace(/\s/g, "")), ending = rest?.toLowerCase();
  if (unit !== "Hz") {
    const endings = ["", unit.normalize("NFKC").toLowerCase(), ...(unit === "°" ? ["deg", "o"] : [])];
    if (Number.isFinite(value) && endings.includes(ending)) return value;
    throw new Error(`“${text.trim()}” is not a number. Type one like 12.5 or −7,5.`);
  }
  const prefix = /^([kmg]?)(hz|s\/s|sps)?$/.exec(ending)?.[1];
  // A bare 915 is far more likely to be megahertz than hertz, and 12,500 could be either number.
  const isClear = ending || value === 0 || (Math.abs(value) >= 1e4 && !digits.includes(","));
  if (Number.isFinite(value) && prefix != null && isClear) {
    return Number((value * { "": 1, k: 1e3, m: 1e6, g: 1e9 }[prefix]).toPrecision(15));
  }
  throw new Error(`“${text.trim()}” is not a frequency. Type one with its unit, like 433.92 MHz or 12,5 kHz.`);
}

/** A number for a box, which `readNumber` reads back unchanged. */
export const typed = (value, unit) =>
  unit === "Hz" ? prefixed(value, "Hz", 12) : String(Number(value.toFixed(7))).replace("-", "−");

export const direction = ({ az_deg, el_deg }, show = degrees) =>
  show(az_deg) + (el_deg == null ? "" : ` el ${degrees(el_deg)}`);
