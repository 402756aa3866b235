// Gives each value of a layer its colour.

import { clamp, roundStep } from "./common.js";

export const NO_ESTIMATE = "#d9d9d9";
const FLAG_COLOURS = ["#56b4e9", "#e69f00", "#d55e00", "#000000", "#777777", "#cc79a7", "#f0e442", "#0072b2"];
const FROM_ZERO = ["m", "pixels"]; // units whose scale starts at zero
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

export class Colours {
  constructor(legend) {
    this.legend = legend;
    this.seen = {};
    this.classes = {
      surface: legend.surfaces.map(({ name, colour }) => [name, colour]),
      quality: [["good", "#009e73"], ...Object.keys(legend.flags).map((name, bit) => [name, FLAG_COLOURS[bit]])],
    };
  }

  // The label, unit and colours of a layer that has a scale. A plugin's own layer gets the distance's colours.
  scale(layer) {
    return this.classes[layer] ? null : this.legend.layers[layer] ?? { ...this.legend.layers.distance, label: layer, unit: "" };
  }

  // Widens a layer's own limits to hold nearly all that has been seen of it. Returns whether they changed.
  see(layer, values) {
    const stride = 1 + 2 * Math.floor(values.length / 8000);
    const sorted = values.filter((value, index) => index % stride === 0 && Number.isFinite(value)).sort();
    if (!sorted.length || !this.scale(layer)) return false;
    // The cold sky would take most of a thermal picture's greys.
    const shares = layer === "brightness_temperature" ? [0.15, 0.995] : [0.01, 0.99];
    const [low, high] = shares.map((share) => sorted[Math.floor(share * (sorted.length - 1))]);
    const old = this.seen[layer] ?? [Infinity, -Infinity];
    this.seen[layer] = [Math.min(low, old[0]), Math.max(high, old[1])];
    return low < old[0] || high > old[1];
  }

  // Round limits, unless the user has typed some.
  limits(layer, { low: typedLow, high: typedHigh, log } = {}) {
    let [low, high] = this.seen[layer] ?? [0, 1];
    const gap = roundStep(Math.max(high - low, 1) / 10);
    if (log) low = roundStep(Math.max(low, high / 1000, 1e-9) / 2.5);
    else low = FROM_ZERO.includes(this.scale(layer).unit) ? 0 : Math.floor(low / gap) * gap;
    high = Math.ceil(high / gap) * gap;
    if (typedLow && Number.isFinite(+typedLow) && (!log || +typedLow > 0)) low = +typedLow;
    if (typedHigh && Number.isFinite(+typedHigh)) high = +typedHigh;
    return [low, high > low ? high : low + gap].map((end) => +end.toPrecision(6));
  }

  // `colour` gives red, green and blue for a finite value. `key` changes whenever the colours do.
  painter(layer, choices = {}) {
    if (this.classes[layer]) {
      const palette = this.classes[layer].map(([, colour]) => rgb(colour));
      const index = layer === "quality" ? (value) => 32 - Math.clz32(value) : (value) => value; // the highest flag
      return { key: layer, colour: (value) => palette[index(value)] ?? palette[0] };
    }
    const [low, high] = this.limits(layer, choices), { colours } = this.scale(layer);
    const bend = choices.log ? (value) => Math.log(Math.max(value, low)) : (value) => value;
    const start = bend(low), steps = 255 / (bend(high) - start);
    return { key: `${layer} ${low} ${high} ${choices.log}`, colour: (value) => colours[clamp(Math.round((bend(value) - start) * steps), 0, 255)] };
  }
}
