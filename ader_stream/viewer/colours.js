// Gives each value of a layer its colour.

import { clamp } from "./common.js";

export const NO_ESTIMATE = "#d9d9d9";
const FLAG_COLOURS = ["#56b4e9", "#e69f00", "#d55e00", "#000000", "#777777", "#cc79a7", "#f0e442", "#0072b2"];
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

// How far along a scale a value lies: 0 at its low limit and 1 at its high one.
export function shareOf(value, { low, high, log }) {
  return log ? Math.log(Math.max(value, low) / low) / Math.log(high / low) : (value - low) / (high - low);
}

export class Colours {
  constructor(legend) {
    this.legend = legend;
    this.classes = {
      surface: legend.surfaces.map(({ name, colour }) => [name, colour]),
      quality: [["good", "#009e73"], ...Object.keys(legend.flags).map((name, bit) => [name, FLAG_COLOURS[bit]])],
    };
  }

  // The label, unit, colours and names of the ends of a layer that has a scale. A plugin's own gets the distance's colours.
  scale(layer) {
    if (this.classes[layer]) return null;
    const scale = this.legend.layers[layer] ?? { ...this.legend.layers.distance, label: layer, unit: "" };
    return { ...scale, ends: layer.endsWith("distance") ? ["Near", "Far"] : ["Low", "High"] };
  }

  // `colour` gives red, green and blue for a finite value. `key` changes whenever the colours do.
  // A layer that has a scale has no painter until its `limits` are known.
  painter(layer, limits) {
    if (this.classes[layer]) {
      const palette = this.classes[layer].map(([, colour]) => rgb(colour));
      const index = layer === "quality" ? (value) => 32 - Math.clz32(value) : (value) => value; // the highest flag
      return { key: layer, colour: (value) => palette[index(value)] ?? palette[0] };
    }
    if (!limits) return null;
    const { colours } = this.scale(layer), key = `${layer} ${limits.low} ${limits.high} ${limits.log}`;
    return { key, colour: (value) => colours[clamp(Math.round(255 * shareOf(value, limits)), 0, 255)] };
  }
}
