// What the page knows: the latest picture, the history so far, and the viewer's choices.

import { recall } from "./dom.js";

export const model = {
  run: null,
  chosen: null, // the curves of the band that is looked at
  history: [],
  trouble: null,
  band: "",
  method: "",
  beamName: null,
  wantsNorth: recall("up") === "north",

  take({ run, chosen, history }) {
    const kept = run.epoch === this.run?.epoch ? this.history : [];
    this.history = kept.concat(history).slice(-run.most_history);
    Object.assign(this, { run, chosen, trouble: null });
  },

  query() {
    const seen = this.history.at(-1)?.n ?? 0;
    return { band: this.band, method: this.method, epoch: this.run?.epoch ?? "", seen };
  },

  get isOver() {
    return ["ended", "stopped", "failed"].includes(this.run?.state);
  },

  get canChange() {
    return !this.isOver && !this.trouble;
  },

  get frame() {
    return this.run.frames.find((frame) => frame.band === this.chosen?.band);
  },

  /** The signal time that has been reached. */
  get now() {
    const { frames, signal } = this.run;
    return Math.max(0, ...frames.map((frame) => frame.t + frame.samples / (signal?.rate_hz ?? Infinity)));
  },

  get tracks() {
    const all = this.run.frames.flatMap((frame) => frame.tracks.map((track) => ({ ...track, frame })));
    return all.sort((a, b) => a.id - b.id);
  },

  /** Each beam's settings, with its latest report and its pattern where there are any. */
  get beams() {
    const reports = this.run.frames.flatMap((frame) => frame.beams);
    const patterns = new Map(Object.entries(this.chosen?.patterns ?? {}));
    return this.run.beams.map((beam) => ({
      ...beam,
      ...reports.find((report) => report.name === beam.name),
      pattern: patterns.get(beam.name),
    }));
  },

  /** The beam of a band that clicks act on. */
  beamOf(band = this.chosen?.band) {
    const its = this.beams.filter((beam) => beam.band === band);
    return its.find((beam) => beam.name === this.beamName) ?? its[0];
  },

  /** The true bearing of boresight, or null while it is not known. */
  get heading() {
    const station = this.run.frames[0]?.station;
    return station ? station.heading_deg : this.run.heading;
  },

  get isNorthUp() {
    return this.wantsNorth && this.heading != null;
  },
};
