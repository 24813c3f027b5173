// Writing to the document, and what the browser remembers. Text only ever goes in as text.

export const find = (selector, within = document) => within.querySelector(selector);

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export const button = (words, onclick, className = "") =>
  Object.assign(element("button", className, words), { type: "button", onclick });

export function press(control, isPressed, words) {
  control.setAttribute("aria-pressed", Boolean(isPressed));
  if (words) say(control, words);
}

/** Keep a box showing `text`, even while it has the focus, until someone types in it. */
export function showIn(box, text) {
  if (box.dataset.typing || box.value === text) return;
  const { selectionStart: start, selectionEnd: end, value } = box;
  box.value = text;
  if (document.activeElement === box) box.setSelectionRange(start, end === value.length ? text.length : end);
}

/** Call `take` with what has been typed, at Enter or on leaving. If it is false, Enter keeps the text. */
export function onTyped(box, take) {
  const done = () => delete box.dataset.typing && box.removeAttribute("aria-invalid");
  const commit = async () => {
    if (box.dataset.typing !== "yes") return document.activeElement === box || done();
    box.dataset.typing = "sent";
    const isTaken = await take(box.value);
    if (box.dataset.typing !== "sent") return;
    if (isTaken || document.activeElement !== box) done();
    else box.setAttribute("aria-invalid", true);
  };
  box.oninput = () => (box.dataset.typing = "yes");
  box.onblur = commit;
  box.onkeydown = ({ key }) => {
    if (key === "Enter") commit();
    if (key === "Escape") done();
  };
}

export const fromTemplate = (id) => find(id).content.firstElementChild.cloneNode(true);

/** Keep one child of `parent` for each item. Children last, so a click or a focus is never lost. */
export function keepChildren(parent, items, keyOf, make, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const keys = items.map((item) => String(keyOf(item)));
  for (const [key, child] of old) if (!keys.includes(key)) child.remove();
  items.forEach((item, place) => {
    const child = old.get(keys[place]) ?? make(item);
    child.dataset.key = keys[place];
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place]);
    update(child, item);
  });
}

const unstored = new Map(); // for a browser that refuses storage

export function remember(key, value) {
  try {
    localStorage.setItem(`rtbf.${key}`, value);
  } catch {
    unstored.set(key, value);
  }
}

export function recall(key) {
  try {
    return unstored.get(key) ?? localStorage.getItem(`rtbf.${key}`);
  } catch {
    return null;
  }
}

let toastTimer;

/** Say something for a while. `undo` gets a button. */
export function toast(text, isBad = false, undo = null) {
  const box = Object.assign(find("#toast"), { hidden: false, className: isBad ? "bad" : "" });
  box.replaceChildren(element("span", "", text), ...(undo ? [button("Undo", undo)] : []));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), isBad || undo ? 8000 : 2500 + 40 * text.length);
}
