// Forms for any table of settings, built from what rtbf says of its keys.

import { attempt, beamChange, given, perform, save, setting } from "./actions.js";
import { button, element, find, say, toast } from "./dom.js";
import { read } from "./link.js";
import { model } from "./model.js";
import { readNumber, tenth, typed } from "./units.js";

// A table with an entry here shows these keys, and folds the others away.
const FIRST = {
  beams: ["name", "band", "follow", "az_deg", "el_deg", "adapt", "nulls_az_deg"],
  bands: ["name", "center_hz", "bandwidth_hz"],
  source: ["center_hz", "gain_db"],
  scan: ["range_hz", "centers_hz", "dwell_s", "stay_s"],
  array: ["heading_deg", "phase_error_deg"],
};
const AZIMUTHS = ["az_deg", "nulls_az_deg", "follow_range_deg"];
const WORDS = { false: "off", true: "on", none: "off", gsc: "canceller", each: "each emitter" };

const dialog = find("#form");
const form = find("form", dialog);

function textBox(field, text, name = field.key) {
  const box = Object.assign(element("input"), { name, value: text, autocomplete: "off", spellcheck: false });
  box.setAttribute("autocapitalize", "none");
  box.setAttribute("aria-label", field.label);
  return box;
}

function toText(field, value) {
  if (Array.isArray(value)) return value.map((each) => toText(field, each)).join(" to ");
  if (typeof value !== "number") return String(value ?? "");
  return typed(field.isAzimuth && model.isNorthUp ? model.shownDeg(value) : value, field.unit);
}

function fromText(field, text) {
  if (field.words.includes(text.trim()) || !field.number) return text.trim();
  if (field.pairs && / to /.test(text)) return text.split(" to ").map((each) => fromText(field, each));
  const value = readNumber(text, field.unit), { low = -Infinity, high = Infinity, whole } = field.number;
  if (whole && !Number.isInteger(value)) throw new Error("Type a whole number.");
  if (value < low) throw new Error(`The least is ${typed(low, field.unit)}.`);
  if (value > high) throw new Error(`The most is ${typed(high, field.unit)}.`);
  return !field.isAzimuth ? value : field.key === "az_deg" ? model.aimedAt(value) : model.azimuthOf(value);
}

/** Each of these gives a control, what it `holds` as text, and the `value` that it stands for. */
function choice(field) {
  if (field.words.length === 2 && typeof field.default === "boolean") {
    const box = Object.assign(element("input"), { type: "checkbox", name: field.key, checked: field.value });
    return { control: box, holds: () => box.checked, value: () => box.checked };
  }
  const words = [...new Set([...(field.default == null ? [null] : []), ...field.words, field.value])];
  const wordFor = (word) => (word == null ? (field.nothing ?? "automatic") : field.key === "band" ? word : (WORDS[word] ?? word));
  const options = words.map((word) => new Option(Number.isInteger(word) ? `track ${word}` : wordFor(word)));
  const select = Object.assign(element("select", "", ...options), { name: field.key, selectedIndex: words.indexOf(field.value) });
  return { control: select, holds: () => select.selectedIndex, value: () => words[select.selectedIndex] };
}

function single(field) {
  const box = textBox(field, toText(field, field.value));
  box.placeholder = toText(field, field.default);
  return { control: box, holds: () => box.value, value: () => (box.value.trim() ? fromText(field, box.value) : null) };
}

/** A box for each number, since a comma between two could be a decimal one. */
function several(field) {
  const values = [field.value ?? []].flat(), isPair = !field.counts.includes(0), control = element("div", "several");
  const add = (value) => control.append(Object.assign(textBox(field, toText(field, value)), { placeholder: isPair ? "" : "add" }));
  for (const value of isPair ? [values[0], values[1]] : [...values, null]) add(value);
  if (!isPair) control.oninput = () => control.lastChild.value && add(null);
  const texts = () => [...control.children].map((box) => box.value).filter((text) => text.trim());
  const value = () => {
    const all = texts().map((text) => fromText(field, text));
    if (all.length === 1 && field.counts.includes(1)) return all[0];
    if (all.length === 1 && isPair) throw new Error("Give both ends, or neither.");
    return all.length ? all : null;
  };
  return { control, holds: () => texts().join("|"), value };
}

function entryOf(field) {
  const isList = field.number && field.counts.some((count) => count !== 1);
  const entry = (!field.number && !field.text ? choice : isList ? several : single)(field);
  const unit = field.unit && field.unit !== "Hz" ? ` (${field.unit})` : "";
  const row = element(isList ? "div" : "label", "field", element("span", "", field.label + unit), entry.control);
  return { ...entry, field, row, first: entry.holds() };
}

/** Show a form. `plan` is given the values that were changed, and all of them, as `perform` asks. */
export async function openForm(table, name, { title, values = {}, hint, adjust = () => ({}), plan }) {
  let described;
  try {
    described = await read("form", given({ table, name }));
  } catch (error) {
    return toast(error.message, true);
  }
  const { fields, optional, is_on } = described, order = FIRST[table];
  const entries = fields.map((field) => ({ ...field, value: values[field.key] ?? field.value, ...adjust(field) }))
    .filter((field) => !field.hidden).map(entryOf);
  const rows = (order ?? []).flatMap((key) => entries.filter(({ field }) => field.key === key)).map(({ row }) => row);
  const rest = entries.map(({ row }) => row).filter((row) => !rows.includes(row));
  const more = order && rest.length ? [element("details", "", element("summary", "", "More"), ...rest)] : rest;
  const refusal = Object.assign(find(".error", form), { hidden: true });
  say(find("h2", form), title ?? (name ? `${described.title} “${name}”` : described.title));
  Object.assign(find(".hint", form), { textContent: hint || "", hidden: !hint });
  find(".fields", form).replaceChildren(...rows, ...more);
  find(".off", form).hidden = !(optional && is_on);
  say(find(".primary", form), is_on ? "Apply" : optional ? "Turn on" : "Add");

  const valuesOf = (some) => Object.fromEntries(some.map(({ field, value, row }) => {
    try {
      return [field.key, value()];
    } catch (error) {
      row.closest("details")?.setAttribute("open", "");
      find("input", row)?.focus();
      throw new Error(`${field.label}: ${error.message}`);
    }
  }));
  const submit = async (planned) => {
    try {
      find(".primary", form).disabled = true;
      const made = planned();
      if (made) await perform(made);
      dialog.close();
    } catch (error) {
      Object.assign(refusal, { textContent: error.message, hidden: false }).scrollIntoView({ block: "nearest" });
    } finally {
      find(".primary", form).disabled = false;
    }
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(() => {
      const changed = valuesOf(entries.filter(({ holds, first }) => holds() !== first));
      if (is_on && !Object.keys(changed).length) return null;
      return () => plan(changed, is_on ? null : { ...values, ...changed });
    });
  };
  find(".off", form).onclick = () =>
    submit(() => () => {
      const { center_hz, lo_offset_hz } = model.run.signal ?? {};
      const here = table === "scan" && center_hz && { "source.center_hz": center_hz - lo_offset_hz }; // it stops where it is
      return { steps: [{ command: "set", values: { [table]: null, ...here } }], words: `${described.title} is off.`, offersUndo: true };
    });
  if (!dialog.open) dialog.showModal();
}

export function editTable(table) {
  const { signal, scan, tables } = model.run;
  const hints = { scan: "Give a range or some frequencies, and the radio steps through them." };
  openForm(table, null, {
    hint: hints[table],
    values: table === "source" && signal && !scan ? { center_hz: signal.center_hz - signal.lo_offset_hz } : {},
    adjust: ({ key }) => (table === "scan" && key === "range_hz" ? { label: "From, to" } : {}),
    plan(changed, whole) {
      const step = whole ? { command: "set", values: { [table]: given(whole) } } : setting(table, changed);
      return { steps: [step], words: `${tables[table]} is ${whole ? "on" : "changed"}.` };
    },
  });
}

export function editBeam(name) {
  const beam = () => model.beams.find((each) => each.name === name), { az_deg, el_deg, follow, band } = beam();
  const ids = model.tracks.filter((track) => track.frame.band === band).map((track) => track.id);
  const special = (field) => ({
    follow: { words: [...field.words, ...ids], number: null, nothing: "none" },
    az_deg: model.isNorthUp && { label: "Bearing" },
    el_deg: { hidden: !model.run.el_range && !field.value },
    band: { hidden: field.words.length < 2 },
  });
  openForm("beams", name, {
    values: follow == null || az_deg == null ? {} : { az_deg: tenth(az_deg), el_deg: tenth(el_deg) },
    adjust: (field) => ({ isAzimuth: AZIMUTHS.includes(field.key), ...special(field)[field.key] }),
    plan: (changed) => beamChange(beam(), changed),
  });
}

export function showSettings() {
  const menu = find("#menu"), { tables, desk, has_clips } = model.run;
  const choose = (action) => () => (menu.close(), action());
  const others = Object.entries(tables).map(([table, title]) => button(`${title}…`, choose(() => editTable(table))));
  const keepClips = () => attempt(() => ({ request: { command: "clips" }, words: "Each transmission now gets a clip." }));
  if (tables.events && !has_clips) others.push(button("Keep clips of events", choose(keepClips)));
  find(".tables", menu).replaceChildren(...others);
  find(".unsaved", menu).hidden = !desk.unsaved.length;
  say(find(".unsaved h3", menu), `Not yet in ${desk.file}`);
  find("ul", menu).replaceChildren(...desk.unsaved.map((words) => element("li", "", words)));
  find(".unsaved button", menu).onclick = choose(save);
  const share = Object.assign(find(".share", menu), { hidden: true });
  read("share").then(({ token }) => {
    share.hidden = !token;
    find("input", share).value = `${location.origin}${location.pathname}#token=${encodeURIComponent(token)}`;
  }, () => {});
  menu.showModal();
}

for (const cancel of document.querySelectorAll("dialog .cancel")) cancel.onclick = () => cancel.closest("dialog").close();
find("#menu .share input").onfocus = (event) => event.target.select();
