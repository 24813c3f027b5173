// Talking to rtbf. A picture is asked for only when the last is drawn, so none ever queue up.

import { recall, remember } from "./dom.js";

const PATIENCE_MS = 10000;
const IDLE_MS = 400;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const shown = () => new Promise(requestAnimationFrame); // a hidden tab waits here

// The tokens to try, in order. One that has only been offered never displaces one that works.
let tokens = [sessionToken(), recall("token")].filter(Boolean);

function sessionToken(token) {
  try {
    return token ? sessionStorage.setItem("rtbf.token", token) : sessionStorage.getItem("rtbf.token");
  } catch {
    return null;
  }
}

/** Take a token, or any text that holds an address with one. */
export function offerToken(text) {
  let token = /[#?&]token=([^&#\s]+)/.exec(text)?.[1];
  try {
    token &&= decodeURIComponent(token);
  } catch {
    // It has a % of its own.
  }
  tokens.unshift(token ?? text.trim());
}

function takeTokenFromAddress() {
  if (!/[#?&]token=[^&#]/.test(location.href)) return;
  offerToken(location.href);
  history.replaceState(null, "", location.pathname);
}

export function ask(path, options = {}) {
  const token = tokens[0]?.replace(/[^!-~]/g, "?"); // a header can hold nothing else
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  return fetch(path, { ...options, headers });
}

/** Call `onPicture` for ever, or while there is none `onTrouble` with "token", "wrong" or "lost". */
export async function watch(query, onPicture, onTrouble) {
  takeTokenFromAddress();
  addEventListener("hashchange", takeTokenFromAddress);
  let wasWrong = false, kept;
  for (;;) {
    let picture, trouble = "lost";
    const [token] = tokens;
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      const response = await ask(`picture?${new URLSearchParams(query())}`, { signal });
      if (response.status === 401) {
        wasWrong ||= Boolean(token);
        tokens = tokens.filter((each) => each !== token);
        if (tokens.length) continue;
        trouble = wasWrong ? "wrong" : "token";
      }
      if (response.ok) picture = await response.json();
    } catch {
      // rtbf is away, and may come back.
    }
    if (picture && token && token !== kept) {
      sessionToken((kept = token));
      if (picture.may_change || !tokens.includes(recall("token"))) remember("token", token);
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

async function answered(path, options) {
  const reply = await ask(path, options)
    .then((response) => response.json())
    .catch(() => ({ ok: false, error: "rtbf did not answer, so nothing may have been done." }));
  if (reply.ok === false) throw new Error(reply.error);
  return reply;
}

/** Both of these throw a refusal. */
export const read = (path, query = {}) => answered(`station/${path}?${new URLSearchParams(query)}`);
export const send = (request, path = "desk") =>
  answered(`station/${path}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(request),
  });
