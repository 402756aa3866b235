// Small helpers. Whatever comes from a store is set as text, never as markup.

export const INK = "#1c2229", FAINT = "#59636e", FONT = "12px system-ui, sans-serif";
export const element = (id) => document.getElementById(id);
export const make = (tag, text, properties = {}) => Object.assign(document.createElement(tag), { textContent: text }, properties);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export async function ask(question, query = {}) {
  const response = await fetch(`api/${question}?${new URLSearchParams(query)}`);
  if (!response.ok) throw new Error(response.statusText);
  return question === "rows" ? new Float32Array(await response.arrayBuffer()) : response.json();
}

// Replaces an element's children only if `content` has changed, so that focus and open menus stay.
export function refill(parent, content, children) {
  const key = JSON.stringify(content);
  if (parent.filledWith !== key) parent.replaceChildren(...children());
  parent.filledWith = key;
}

export function setUnlessTyping(id, value) {
  if (document.activeElement !== element(id)) element(id).value = value;
}

// Hands a file to the browser, which saves it.
export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  make("a", "", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

// A cleared context in screen pixels, sharp on any display.
export function sized(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = FONT;
  return context;
}

// The smallest of 1, 2 or 5 times a power of ten that is at least `size`.
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}

// The multiples of `gap` from `low` to `high`.
export function ticks(low, high, gap) {
  const found = [];
  for (let index = Math.ceil(low / gap); index * gap <= high; index++) found.push(+(index * gap).toPrecision(9));
  return found;
}

// Labelled axes along the left and the bottom of `box`. An axis has a `title`, `ticks`, and a value's `place` in the box.
export function drawAxes(context, box, x, y) {
  const bottom = box.top + box.height;
  Object.assign(context, { fillStyle: FAINT, textAlign: "center", textBaseline: "alphabetic" });
  for (const tick of x.ticks) {
    context.fillRect(x.place(tick), bottom, 1, 4);
    context.fillText(tick, x.place(tick), bottom + 16);
  }
  context.fillText(x.title, box.left + box.width / 2, bottom + 31);
  context.textAlign = "right";
  for (const tick of y.ticks) {
    context.fillRect(box.left - 4, y.place(tick), 4, 1);
    context.fillText(tick, box.left - 7, y.place(tick) + 4);
  }
  context.save();
  context.translate(11, box.top + box.height / 2);
  context.rotate(-Math.PI / 2);
  context.textAlign = "center";
  context.fillText(y.title, 0, 0);
  context.restore();
}
