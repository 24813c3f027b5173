// Playing a track, an emitter, a beam or a clip. One antenna's audio comes too, so switching is instant.

import { find, onTyped, press, recall, remember, say, showIn, toast } from "./dom.js";
import { ask } from "./link.js";
import { model } from "./model.js";
import { flagName } from "./trouble.js";
import { fixed, readNumber, typed } from "./units.js";

const AUDIO_HZ = 24000;
const BEAM = 1, ANTENNA = 2;
const LEAD_S = 0.25, MOST_LEAD_S = 2;
const RETRY_MS = 1000;

const bar = find("#player"), mode = find(".mode", bar), frequency = find(".frequency", bar), squelch = find(".squelch", bar);
let context, wish = null, session = null, side = BEAM, clip = null;

/** A browser lets sound start only within a click. */
function wake() {
  context ??= new AudioContext({ sampleRate: AUDIO_HZ });
  context.resume();
}

const modeFor = (hz) => (hz >= 87.5e6 && hz < 108e6 ? "wfm" : hz >= 108e6 && hz < 137e6 ? "am" : recall("mode") || "nfm");

function bufferOf(bytes) {
  const samples = new Int16Array(bytes.slice().buffer), buffer = context.createBuffer(1, samples.length, AUDIO_HZ);
  buffer.copyToChannel(Float32Array.from(samples, (value) => value / 32768), 0);
  return buffer;
}

function play(output, bytes) {
  const now = context.currentTime * AUDIO_HZ;
  if (output.next < now) output.next = Math.ceil(now + LEAD_S * AUDIO_HZ);
  if (output.next > now + MOST_LEAD_S * AUDIO_HZ) return; // a replay is running fast
  const source = new AudioBufferSourceNode(context, { buffer: bufferOf(bytes) });
  source.connect(output.node);
  source.start(output.next / AUDIO_HZ);
  output.next += bytes.length / 2;
}

function showFacts({ problem, center_hz, sinr_db, antenna_sinr_db, flags = [], is_deaf }) {
  const { replay } = model.run, db = (value) => fixed(value, 0, " dB");
  const gain = sinr_db != null && `SINR ${db(sinr_db)}, against ${db(antenna_sinr_db)} on one antenna: ${db(sinr_db - antenna_sinr_db)} gained`;
  const isHeld = replay && (replay.paused || model.isOver || replay.speed !== 1);
  const words = [gain, ...flags.map(flagName), is_deaf && "That frequency is outside its band"].filter(Boolean).join(" · ");
  say(find(".facts", bar), isHeld ? "Play at 1× to listen." : (problem ?? (words || "Waiting for the signal…")));
  if (center_hz) showIn(frequency, typed(center_hz, "Hz"));
}

async function receive(own, query) {
  const response = await ask(`station/listen?${new URLSearchParams(query)}`, { signal: own.stop.signal });
  if (!response.ok) return showFacts({ problem: (await response.json()).error });
  const reader = response.body.getReader();
  for (let rest = new Uint8Array(), read; !(read = await reader.read()).done; ) {
    const bytes = new Uint8Array(rest.length + read.value.length), view = new DataView(bytes.buffer);
    bytes.set(rest);
    bytes.set(read.value, rest.length);
    let at = 0;
    for (let end; at + 5 <= bytes.length && (end = at + 5 + view.getUint32(at + 1, true)) <= bytes.length; at = end) {
      const content = bytes.subarray(at + 5, end);
      if (bytes[at]) play(own.outputs[bytes[at]], content);
      else showFacts(JSON.parse(new TextDecoder().decode(content)));
    }
    rest = bytes.subarray(at);
  }
}

function hush() {
  session?.stop.abort();
  for (const { node } of Object.values(session?.outputs ?? {})) node.disconnect();
  session = null;
}

async function tune() {
  hush();
  const output = () => ({ node: new GainNode(context), next: -1 });
  const own = (session = { stop: new AbortController(), outputs: { [BEAM]: output(), [ANTENNA]: output() } });
  for (const { node } of Object.values(own.outputs)) node.connect(context.destination);
  switchTo(side);
  showFacts({});
  while (session === own) {
    // A track's number means another track once the run has started again.
    if (wish.kind !== "beam" && wish.epoch !== model.run.epoch) return stop();
    const { kind, name, center_hz = "" } = wish;
    await receive(own, { kind, name, center_hz, mode: mode.value, squelch: squelch.checked ? "1" : "" }).catch(
      () => session === own && showFacts({ problem: "rtbf does not answer." }),
    );
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

function switchTo(chosen) {
  side = chosen;
  for (const each of [BEAM, ANTENNA]) {
    session.outputs[each].node.gain.value = Number(each === side);
    press(find(each === BEAM ? ".beam" : ".antenna", bar), each === side);
  }
}

function stop() {
  hush();
  wish = null;
  bar.hidden = true;
}

const isWished = (kind, name) => wish?.kind === kind && wish.name === String(name);

/** Start, or stop if that is what is playing. */
export function listenTo(kind, name, hz = model.run.signal?.center_hz) {
  if (isWished(kind, name)) return stop();
  wake();
  [wish, side, bar.hidden] = [{ kind, name: String(name), epoch: model.run.epoch }, BEAM, false];
  say(find("strong", bar), kind === "beam" ? `Beam “${name}”` : `${flagName(kind)} ${name}`);
  mode.value = modeFor(hz);
  frequency.value = "";
  tune();
}

export function drawListenButton(control, kind, name, more = "") {
  if (wish && wish.kind !== "beam" && wish.epoch !== model.run.epoch) stop();
  press(control, isWished(kind, name), `Listen${more}`);
  control.disabled = model.isOver || model.trouble === "lost";
}

export const isPlaying = (event) => clip?.n === event.n;

/** Play an event's clip, or stop it. */
export async function playClip(event) {
  const was = clip;
  was?.source?.stop();
  clip = null;
  if (was?.n === event.n) return;
  wake();
  stop();
  const own = (clip = { n: event.n });
  try {
    const query = { event: event.n, mode: find("#clip-mode").value || modeFor(event.center_hz) };
    const response = await ask(`station/clip?${new URLSearchParams(query)}`);
    if (!response.ok) throw new Error((await response.json()).error);
    const buffer = bufferOf(new Uint8Array(await response.arrayBuffer()));
    if (clip !== own) return;
    own.source = new AudioBufferSourceNode(context, { buffer });
    own.source.onended = () => clip === own && (clip = null);
    own.source.connect(context.destination);
    own.source.start();
  } catch (error) {
    if (clip === own) clip = null;
    toast(error.message, true);
  }
}

find(".beam", bar).onclick = () => switchTo(BEAM);
find(".antenna", bar).onclick = () => switchTo(ANTENNA);
find(".stop", bar).onclick = stop;
squelch.onchange = tune;
mode.onchange = () => (remember("mode", mode.value), tune());
onTyped(frequency, (text) => {
  try {
    if (wish) wish.center_hz = text.trim() ? readNumber(text, "Hz") : undefined;
  } catch (error) {
    return toast(error.message, true);
  }
  if (wish) tune();
  return true;
});
