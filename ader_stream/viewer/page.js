// The controls, the legend and the readout. Whatever comes from the store is set as text, never as markup.

import { ScanMap, roundStep } from "./map.js";
import { drawSpectrum } from "./spectrum.js";

const NO_ESTIMATE = "#d9d9d9";
const FLAG_COLOURS = ["#56b4e9", "#e69f00", "#d55e00", "#000000", "#777777", "#cc79a7", "#f0e442"];
const element = (id) => document.getElementById(id);
const get = async (path) => {
  const response = await fetch(`api/${path}`);
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
};
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const make = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });

const legend = await get("legend");
const flags = Object.entries(legend.flags);
const classes = {
  surface: legend.surfaces.map(({ name, colour }) => [name, colour]),
  quality: [["good", "#009e73"], ...flags.map(([name], bit) => [name, FLAG_COLOURS[bit]])],
};
let ranges = {}, paint = null, picks = 0;
const map = new ScanMap(element("map"), () => paint, showPixel, widenRange);

// A layer's colour scale grows to hold nearly all that has been seen of it.
function widenRange(layer, values) {
  if (!legend.layers[layer]) return;
  const sorted = values.filter(Number.isFinite).sort();
  if (!sorted.length) return;
  let [low, high] = [0.01, 0.99].map((share) => sorted[Math.floor(share * (sorted.length - 1))]);
  if (layer !== "temperature") low = 0;
  const old = ranges[layer];
  if (old && low >= old[0] && high <= old[1]) return;
  [low, high] = [Math.min(low, old?.[0] ?? low), Math.max(high, old?.[1] ?? high, low + 1)];
  const gap = roundStep((high - low) / 10);
  ranges[layer] = [Math.floor(low / gap) * gap, Math.ceil(high / gap) * gap].map((end) => +end.toPrecision(6));
  restyle();
}

function restyle() {
  const layer = element("layer").value, scale = legend.layers[layer], [low, high] = ranges[layer] ?? [0, 1];
  const slider = element("limit"), limit = slider.value === slider.max ? Infinity : +slider.value;
  const named = [...(classes[layer] ?? []), [scale ? "no estimate" : "hidden", NO_ESTIMATE]];
  const palette = named.map(([, colour]) => rgb(colour)), blank = palette.at(-1);
  const colourOf = {
    surface: (value) => palette[value],
    quality: (value) => palette[32 - Math.clz32(value)], // the highest bit that is set
  }[layer] ?? ((value) => scale.colours[Math.min(255, Math.max(0, Math.round((255 * (value - low)) / (high - low))))]);
  paint = { layer, limit, key: `${low} ${high}`, colour: (value) => (Number.isNaN(value) ? blank : colourOf(value) ?? blank) };

  element("limit-text").textContent = limit < Infinity ? `${limit} m` : "off";
  element("scale").hidden = !scale;
  if (scale) {
    element("low").textContent = `${low} ${scale.unit}`;
    element("high").textContent = `${high} ${scale.unit}`;
    const bar = new ImageData(new Uint8ClampedArray(scale.colours.flatMap((colour) => [...colour, 255])), 256);
    element("bar").getContext("2d").putImageData(bar, 0, 0);
  }
  element("classes").replaceChildren(...named.slice(0, scale || limit < Infinity ? undefined : -1).map(([name, colour]) => {
    const entry = make("span", name), swatch = make("i", "");
    swatch.style.background = colour;
    entry.prepend(swatch);
    return entry;
  }));
  map.redraw();
}

async function showPixel(frame, pixel) {
  const pick = ++picks, where = new URLSearchParams({ frame, pixel }), values = await get(`pixel?${where}`);
  if (pick !== picks) return;
  const rows = Object.entries(legend.layers).filter(([name]) => name in values).map(([name, { label, unit }]) => [
    label, name, values[name] === null ? "no estimate" : `${values[name].toFixed(2)} ${unit}`,
  ]);
  const raised = flags.filter(([, bit]) => values.quality & bit).map(([name]) => name);
  rows.push(["surface", "surface", legend.surfaces[values.surface]?.name], ["quality", "quality", raised.join(", ") || "good"]);
  element("place").textContent = `Frame ${frame}, pixel ${pixel}`;
  element("values").replaceChildren(...rows.flatMap(([label, name, text]) => [
    make("dt", label), Object.assign(make("dd", text), { id: `value-${name}` }),
  ]));
  element("caption").textContent = "Reading the spectrum…";
  const spectrum = await get(`spectrum?${where}`).catch(() => ({ reason: "The server gave none." }));
  if (pick !== picks) return;
  const fitted = spectrum.model ? ", and the surface model fitted at this distance (line)" : "";
  element("caption").textContent = spectrum.reason ? `No spectrum. ${spectrum.reason}` : `Radiance in W m⁻² sr⁻¹ µm⁻¹ (dots)${fitted}`;
  drawSpectrum(element("spectrum"), spectrum);
}

async function poll() {
  try {
    const now = await get("status");
    if (now.run !== map.run) ranges = {};
    const count = now.total && now.total !== now.frames ? `${now.frames} of ${now.total}` : now.frames;
    element("status").textContent = `${now.status} · ${count} frames${now.rate ? ` · ${Math.round(now.rate)} frames/s` : ""}`;
    element("name").textContent = document.title = now.name;
    element("description").textContent = [now.sensor, now.description].filter(Boolean).join(" · ");
    map.update(now);
  } catch {
    element("status").textContent = "no connection to ader view";
  }
  setTimeout(poll, 300);
}

element("layer").addEventListener("change", restyle);
element("limit").addEventListener("input", restyle);
element("fit").addEventListener("click", () => map.showAll());
restyle();
poll();
