// Ties the controls, the map and the inspector to what the user has chosen, and keeps asking how the run is.

import { Colours, NO_ESTIMATE } from "./colours.js";
import { ask, element, make, refill, setUnlessTyping } from "./common.js";
import { Inspector } from "./inspector.js";
import { showKey } from "./key.js";
import { SceneLimits, withTyped } from "./limits.js";
import { chosen, link, numbers, readLink, writeLink } from "./link.js";
import { ScanMap } from "./map.js";
import { savePicture } from "./picture.js";
import { Points } from "./points.js";
import { showNoAnswer, showReport } from "./report.js";
import { Tiles } from "./tiles.js";
import { readNumber } from "./typed.js";

const THERMAL = "brightness_temperature";
const POLL = 300, LIST_EVERY = 4; // ms, and polls
const legend = await ask("legend"), colours = new Colours(legend), inspector = new Inspector(colours);
let run = { frames: 0 }, stores = [], inspected = null, pointed = null, polls = 0;

// With no store chosen, the page follows the newest.
const store = () => chosen.store || (stores.at(-1)?.store ?? "");
const layers = () => [...new Set([...Object.keys(legend.layers), ...(run.layers ?? [])])].filter((name) => run.layers?.includes(name));
const layer = () => (layers().includes(chosen.layer) ? chosen.layer : "distance");
const thermal = () => (layers().includes(THERMAL) ? chosen.thermal : "");
const tool = () => (["region", "line"].includes(chosen.tool) ? chosen.tool : "");
const addsRanges = () => chosen.tool === "ranges";
const mark = () => numbers(chosen.mark, 2, ...(tool() ? [4] : []));
const shownMap = () => (run.finished && (chosen.map || legend.map) !== "live" ? "final" : "live");
// The time of finishing is in every question about a final map, so that no answer is kept for a newer one.
const source = () => ({ store: run.store, map: shownMap(), ...(shownMap() === "final" && { finished: run.finished }) });
const picture = () => ({ store: run.store, layer: THERMAL });

// In percent: the `value` over which a pixel is hidden, or the `problem` with what was typed.
function mostUncertainty() {
  const typed = readNumber(chosen.spread, "%");
  return typed.value <= 0 ? { problem: "The uncertainty to hide must be above 0." } : typed;
}

function query() {
  const filters = { spread_per_mille: Math.min(Math.ceil(10 * (mostUncertainty().value ?? 0)), 1e6), flags: chosen.flags & 255 };
  return { ...source(), layer: layer(), ...Object.fromEntries(Object.entries(filters).filter(([, value]) => value)) };
}

// What the map's colours mean.
function colourKey() {
  const scale = colours.scale(layer()), scene = scale && sceneLimits.get(run, layer());
  const blank = [mostUncertainty().value || chosen.flags ? "no estimate, or hidden" : "no estimate", NO_ESTIMATE];
  return { scale, limits: scene && withTyped(scene, chosen, scale), named: [...(colours.classes[layer()] ?? []), blank] };
}

function look(canvas) {
  const shade = thermal() ? colours.painter(THERMAL, sceneLimits.get(run, THERMAL)) : null;
  if (canvas.id === "picture") return { query: picture(), paint: shade };
  return { query: query(), paint: colours.painter(layer(), colourKey().limits), under: thermal() === "under" ? picture() : null, shade };
}

const sceneLimits = new SceneLimits(refresh), tiles = new Tiles(() => map.redraw());
const points = new Points(legend.ranges, {
  onChange: () => choose({ store: run.store }), // The page no longer moves on to a newer store.
  onVisit: (place) => choose({ mark: place.join() }),
});
const map = new ScanMap([element("map"), element("picture")], tiles, {
  tool,
  mark,
  look,
  pins: () => points.pins,
  onView: (view) => choose({ view: view?.map((value) => +value.toPrecision(7)).join() ?? "" }),
  onMark: (places) => (addsRanges() ? points.add(places) : choose({ mark: places.join() })),
  onPoint(place) {
    pointed = place;
    showPointed();
  },
});

function showPointed() {
  const asked = [query(), ...(thermal() && layer() !== THERMAL ? [picture()] : [])];
  const found = pointed && map.holds(pointed) ? asked.map((each) => ({ ...each, ...map.valueAt(each, pointed) })) : [];
  const values = found.map((each) => `${inspector.label(each.layer)} ${each.value === undefined ? "…" : inspector.text(each.layer, each.value)}`);
  element("pointer").textContent = found.length ? `frame ${found[0].frame}, pixel ${pointed[1]}: ${values.join(", ")}` : "";
}

function choose(changes) {
  Object.assign(chosen, changes);
  writeLink();
  refresh();
}

function refresh() {
  showControls();
  showKey(colourKey(), chosen);
  showPointed();
  map.redraw();
  const places = mark(), inside = places && map.holds(places.slice(0, 2)) && map.holds(places.slice(-2));
  const asked = inside ? [places, tool(), places.length === 4 ? query() : source(), addsRanges() ? null : chosen.curve] : [];
  const key = JSON.stringify([run.run, asked]);
  if (key !== inspected) inspector.show(...asked).catch(() => { inspected = null; });
  inspected = key;
}

function showControls() {
  refill(element("layer"), layers(), () => layers().map((name) => make("option", inspector.label(name), { value: name })));
  const listed = () => stores.map((each) => make("option", `${each.store}: ${each.status}`, { value: each.store })).reverse();
  refill(element("store"), stores.map((each) => [each.store, each.status]), listed);
  element("folder").hidden = !stores.length;
  element("follow").checked = !chosen.store;
  for (const [id, value] of Object.entries({ store: store(), layer: layer(), thermal: thermal(), curve: chosen.curve })) {
    if (element(id).value !== value) element(id).value = value;
  }
  setUnlessTyping("spread", chosen.spread);
  element("spread-problem").textContent = mostUncertainty().problem ?? "";
  element("thermal").disabled = !layers().includes(THERMAL);
  element("picture").hidden = thermal() !== "beside";
  document.querySelector("main").classList.toggle("stacked", map.total > 4 * run.pixels);
  for (const box of flagBoxes) box.checked = Boolean(chosen.flags & box.value);
  const hidden = flagBoxes.filter((box) => box.checked).length;
  element("flags").firstElementChild.textContent = `Hide flags${hidden ? ` (${hidden})` : ""}`;
  for (const radio of document.getElementsByName("map")) {
    Object.assign(radio, { checked: radio.value === shownMap(), disabled: radio.value === "final" && !run.finished });
  }
  for (const radio of document.getElementsByName("tool")) radio.checked = radio.value === (addsRanges() ? "ranges" : tool());
  element("ranges").hidden = !addsRanges();
  element("charted").hidden = addsRanges();
  element("save-picture").disabled = !run.frames || Boolean(colourKey().scale && !colourKey().limits);
}

function showRun(now) {
  if (now.run !== run.run || now.store !== run.store || now.frames < run.frames) {
    tiles.held.clear();
    sceneLimits.held.clear();
    map.cursor = null;
  }
  run = now;
  Object.assign(tiles, { frames: now.frames, pixels: now.pixels });
  map.total = Math.max(now.total ?? 0, now.frames);
  points.follow(now);
  showReport(now);
  refresh();
}

function save() {
  const which = legend.final_layers.includes(layer()) ? shownMap() : "live", scan = run.name.replace(/\.\w+$/, "");
  const title = `${run.name}: ${inspector.label(layer())}, ${which} map`;
  map.draw(element("map"));
  savePicture(`${scan}-${which}-${layer()}.png`, title, element("map"), map.filledBox, colourKey());
}

async function poll() {
  try {
    if (polls++ % LIST_EVERY === 0) stores = await ask("stores");
    const asked = store();
    showRun({ ...(await ask("status", { store: asked })), store: asked });
  } catch {
    showNoAnswer();
  }
  setTimeout(poll, POLL);
}

function restore() {
  readLink();
  map.zoomed = numbers(chosen.view, 3);
  refresh();
}

const on = (id, event, changes) => element(id).addEventListener(event, ({ target }) => choose(changes(target)));
const flagBoxes = Object.entries(legend.flags).map(([name, bit]) => {
  const box = make("input", "", { type: "checkbox", value: bit });
  element("flags").lastElementChild.appendChild(make("label", name)).prepend(box);
  return box;
});
for (const id of ["store", "thermal", "curve"]) on(id, "change", ({ value }) => ({ [id]: value }));
for (const id of ["low", "high", "spread"]) on(id, "input", ({ value }) => ({ [id]: value }));
on("layer", "change", ({ value }) => ({ layer: value, low: "", high: "", log: "" }));
on("log", "change", ({ checked }) => ({ log: checked ? "1" : "0" }));
on("reset", "click", () => ({ low: "", high: "", log: "" }));
on("follow", "change", ({ checked }) => ({ store: checked ? "" : store() }));
on("flags", "change", () => ({ flags: String(flagBoxes.reduce((sum, box) => sum + box.checked * box.value, 0) || "") }));
on("maps", "change", ({ value }) => ({ map: value }));
on("tools", "change", ({ value }) => ({ tool: value }));
element("fit").addEventListener("click", () => map.showAll());
element("save-picture").addEventListener("click", save);
element("link").addEventListener("click", async ({ target }) => {
  history.replaceState(null, "", link());
  target.textContent = await navigator.clipboard.writeText(link()).then(() => "Copied", () => "Copy the address");
  setTimeout(() => { target.textContent = "Copy link"; }, 2000);
});
addEventListener("hashchange", restore);
restore();
poll();
