// All that the user has chosen lives in the address, after the #, so that a link restores the view.

const KEYS = ["store", "map", "layer", "low", "high", "log", "thermal", "spread", "flags", "tool", "curve", "view", "mark"];

// Each value is text, and empty for the default.
export const chosen = {};

export function readLink() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const key of KEYS) chosen[key] = given.get(key) ?? "";
}

export function link() {
  return `${location.origin}/#${new URLSearchParams(KEYS.filter((key) => chosen[key]).map((key) => [key, chosen[key]]))}`;
}

// Browsers limit how often the address may change, and dragging changes the view all the time.
let timer = null;
export function writeLink() {
  timer ??= setTimeout(() => {
    timer = null;
    history.replaceState(null, "", link());
  }, 150);
}

// A list of numbers, or null unless there are as many as one of `counts`.
export function numbers(text, ...counts) {
  const values = text.split(",").map(Number);
  return text && counts.includes(values.length) && values.every(Number.isFinite) ? values : null;
}
