// Writing to the document, and what the browser remembers. Text only ever goes in as text.

export const find = (selector, within = document) => within.querySelector(selector);

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function element(tag, className = "") {
  return Object.assign(document.createElement(tag), { className });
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

export function toast(text, isBad = false) {
  const box = Object.assign(find("#toast"), { textContent: text, hidden: false });
  box.className = isBad ? "bad" : "";
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), isBad ? 8000 : 2500);
}
