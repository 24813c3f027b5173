// What the page knows: the latest picture, the history so far, and the viewer's choices.

import { recall, remember } from "./dom.js";
import { bearing, compass, degrees, near, wrap } from "./units.js";

const LONGEST_WAIT_MS = 5000;
const VISIT_HELD_S = 60;

const visits = new Map(); // in a scan, the last frames of each tuning
let waiting = [];

export const model = {
  run: null,
  chosen: null, // the curves of the band that is looked at
  history: [],
  events: [],
  trouble: null,
  mayChange: true,
  takenAt: 0, // when the latest picture came
  runningAt: null, // and the latest in which samples were coming
  band: recall("band") ?? "",
  method: "",
  beamName: recall("beam"),
  wantsNorth: recall("up") === "north",

  take({ run, chosen, history, events, may_change }) {
    const isSame = run.epoch === this.run?.epoch;
    this.history = (isSame ? this.history : []).concat(history).slice(-run.most_history);
    this.events = (isSame ? this.events : []).concat(events).slice(-run.most_events);
    Object.assign(this, { run, chosen, trouble: null, mayChange: may_change, takenAt: Date.now() });
    if (!isSame || !run.scan) visits.clear();
    if (run.scan && run.frames.length) visits.set(run.frames[0].center_hz, run.frames);
    if (run.state === "running") this.runningAt = this.takenAt;
    waiting = waiting.filter(({ revision, resolve }) => run.revision < revision || resolve());
  },

  /** Wait for a picture that has the settings of this revision. */
  reached(revision) {
    return new Promise((resolve) => {
      waiting.push({ revision, resolve });
      setTimeout(resolve, LONGEST_WAIT_MS);
    });
  },

  choose(band, beamName = this.beamName) {
    Object.assign(this, { band, beamName });
    remember("band", band);
    remember("beam", beamName ?? "");
  },

  query() {
    const seen = Math.max(...[this.history, this.events].map((list) => list.at(-1)?.n ?? 0));
    return { band: this.band, method: this.method, epoch: this.run?.epoch ?? "", seen };
  },

  get isOver() {
    return ["ended", "stopped", "failed"].includes(this.run?.state);
  },

  get canChange() {
    return this.mayChange && (!this.isOver || Boolean(this.run.replay)) && [null, "late"].includes(this.trouble);
  },

  get frame() {
    return this.run.frames.find((frame) => frame.band === this.chosen?.band);
  },

  /** The signal time that has been reached. */
  get now() {
    const { frames, signal } = this.run;
    return Math.max(0, ...[...frames, ...[...visits.values()].flat()].map((frame) => frame.t + frame.samples / (signal?.rate_hz ?? Infinity)));
  },

  get tracks() {
    const all = this.run.frames.flatMap((frame) => frame.tracks.map((track) => ({ ...track, frame })));
    const away = [...visits.values()].flat().flatMap((frame) => {
      const age = this.now - frame.t, isOld = (track) => !all.some(({ id }) => id === track.id);
      return age < VISIT_HELD_S ? frame.tracks.filter(isOld).map((track) => ({ ...track, frame, coasting: true, age })) : [];
    });
    const unique = new Map([...away, ...all].map((track) => [track.id, track]));
    return [...unique.values()].sort((a, b) => a.id - b.id);
  },

  /** Each beam's settings, with its latest report and its pattern where there are any. */
  get beams() {
    const reports = this.run.frames.flatMap((frame) => frame.beams);
    const patterns = new Map(Object.entries(this.chosen?.patterns ?? {}));
    const isBeam = (name) => this.run.beams.some((beam) => beam.name === name);
    return this.run.beams.map((beam) => ({
      ...beam,
      ...reports.find((report) => report.name === beam.name),
      pattern: patterns.get(beam.name),
      parts: reports.filter(({ name }) => name.startsWith(`${beam.name}/`) && !isBeam(name)),
    }));
  },

  /** The band that is looked at, or that will be once a picture of it has come. */
  get bandInView() {
    const { drawable, beam_bands } = this.run;
    return drawable.includes(this.band) || beam_bands.includes(this.band) ? this.band : (this.chosen?.band ?? beam_bands[0]);
  },

  /** The beam of a band that clicks act on. */
  beamOf(band = this.bandInView) {
    const its = this.beams.filter((beam) => beam.band === band);
    return its.find((beam) => beam.name === this.beamName) ?? its[0];
  },

  get station() {
    return (this.run.frames[0] ?? [...visits.values()].map(([frame]) => frame).sort((a, b) => b.t - a.t)[0])?.station;
  },

  /** The true bearing of boresight, or null while it is not known. */
  get heading() {
    return this.station ? this.station.heading_deg : this.run.heading;
  },

  get isNorthUp() {
    return this.wantsNorth && this.heading != null;
  },

  /** An azimuth as the viewer has chosen to see and type it, which may be as a bearing; and back. */
  shownDeg(az) {
    return this.isNorthUp ? compass(az + this.heading) : wrap(az);
  },

  azimuthOf(deg) {
    return Number(wrap(this.isNorthUp ? deg - this.heading : deg).toFixed(6));
  },

  angle(az) {
    return az == null ? degrees(az) : (this.isNorthUp ? bearing : degrees)(this.shownDeg(az));
  },

  /** The azimuth for an angle that was typed. One that the array cannot see is refused. */
  aimedAt(deg) {
    const range = this.run.az_range, az = this.azimuthOf(deg), along = near(az, range);
    if (Math.abs(deg) > 360) throw new Error(`${degrees(deg)} is more than a whole turn.`);
    if (along >= range[0] - 1e-6 && along <= range[1] + 1e-6) return az;
    const [from, to] = range.map((each) => this.angle(each));
    throw new Error(`${degrees(deg)} is out of view. This array sees from ${from} to ${to}.`);
  },
};
