// Talking to rtbf. A picture is asked for only when the last is drawn, so none ever queue up.

import { recall, remember } from "./dom.js";

const PATIENCE_MS = 10000;
const IDLE_MS = 400;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const shown = () => new Promise(requestAnimationFrame); // a hidden tab waits here

function takeTokenFromAddress() {
  const token = /[#?&]token=([^&#]+)/.exec(location.href)?.[1];
  if (!token) return;
  history.replaceState(null, "", location.pathname);
  try {
    remember("token", decodeURIComponent(token));
  } catch {
    remember("token", token);
  }
}

function ask(path, options = {}) {
  const token = recall("token")?.replace(/[^!-~]/g, "?"); // a header can hold nothing else
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  return fetch(path, { ...options, headers });
}

/** Call `onPicture` for ever, or `onTrouble` with "token" or "lost" while there is none. */
export async function watch(query, onPicture, onTrouble) {
  takeTokenFromAddress();
  addEventListener("hashchange", takeTokenFromAddress);
  for (;;) {
    let picture, trouble = "lost";
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      const response = await ask(`picture?${new URLSearchParams(query())}`, { signal });
      if (response.status === 401) trouble = "token";
      if (response.ok) picture = await response.json();
    } catch {
      // rtbf is away, and may come back.
    }
    try {
      picture ? onPicture(picture) : onTrouble(trouble);
    } catch (error) {
      reportError(error);
    }
    if (picture?.run.state !== "running") await pause(IDLE_MS);
    await shown();
  }
}

/** Send a control request, and throw its refusal. */
export async function send(request) {
  const headers = { "Content-Type": "application/json" };
  const reply = await ask("control", { method: "POST", headers, body: JSON.stringify(request) })
    .then((response) => response.json())
    .catch(() => ({ error: "rtbf did not answer, so the change may not have been made." }));
  if (!reply.ok) throw new Error(reply.error);
}
