// The panel under the map: a pixel's values and spectrum, a region's figures, or the profile along a line.

import { drawChart } from "./chart.js";
import { ask, element, make } from "./common.js";

const HINT = element("place").textContent;
const RADIANCE = "W m⁻² sr⁻¹ µm⁻¹";

export class Inspector {
  constructor(colours) {
    Object.assign(this, { colours, turn: 0, chart: null });
    new ResizeObserver(() => drawChart(element("chart"), this.chart)).observe(element("chart"));
  }

  // A value of a layer in words.
  text(layer, value) {
    const { legend } = this.colours;
    if (!Number.isFinite(value)) return "no estimate";
    if (layer === "surface") return legend.surfaces[value]?.name;
    if (layer === "quality") return Object.keys(legend.flags).filter((name) => value & legend.flags[name]).join(", ") || "good";
    return `${value.toFixed(layer === "pooled" ? 0 : 2)} ${this.colours.scale(layer).unit}`.trim();
  }

  label(layer) {
    return this.colours.scale(layer)?.label ?? layer;
  }

  // `mark` is a frame and a pixel, or two of each. `query` names the store, the map, the layer and the filters.
  // With a `curve` of null, no spectrum is read.
  async show(mark, tool, query, curve) {
    const turn = ++this.turn, [frame, pixel, frame2, pixel2] = mark ?? [];
    const present = (panel) => turn === this.turn && this.present(panel);
    if (!mark) return present({ title: HINT });
    if (mark.length === 4) {
      const found = await ask(tool, { ...query, frame, pixel, frame2, pixel2 });
      return present({ title: `From frame ${frame}, pixel ${pixel} to ${frame2}, ${pixel2}`, ...this[tool](query.layer, found) });
    }
    const where = { store: query.store, map: query.map, frame, pixel }, values = await ask("pixel", where);
    const order = [...Object.keys(this.colours.legend.layers), ...Object.keys(values)];
    const rows = [...new Set(order)].filter((layer) => layer in values).map((layer) => [this.label(layer), this.text(layer, values[layer]), layer]);
    const panel = { title: `Frame ${frame}, pixel ${pixel}`, rows };
    if (curve === null) return present(panel);
    present({ ...panel, caption: "Reading the spectrum…", curves: true });
    present({ ...panel, ...this.spectrum(await ask("spectrum", where), curve, query.map) });
  }

  spectrum(found, curve, map) {
    if (found.reason) return { caption: `No spectrum. ${found.reason}` };
    const { wavelengths: x, radiance, model, noise } = found, xTitle = "wavelength (µm)";
    const fitted = map === "final" ? "the sky, or the run's surface model at the final distance" : "the surface model or sky fitted to it";
    const caption = `Measured (dots)${model ? `, and ${fitted} (line)` : ". With no distance, there is no model"}`;
    if (curve === "kelvin") {
      return { caption, curves: true, chart: { x, xTitle, yTitle: "brightness temperature (K)", dots: found.brightness_temperature, line: found.model_brightness_temperature } };
    }
    if (curve !== "residual" || !model) return { caption, curves: true, chart: { x, xTitle, yTitle: RADIANCE, dots: radiance, line: model } };
    const dots = radiance.map((value, band) => value - model[band]), rms = Math.hypot(...dots) / Math.sqrt(dots.length);
    const band = [-2, 2].map((times) => noise.map((size) => times * size));
    return { caption: `Measured less modelled, rms ${rms.toPrecision(2)} ${RADIANCE}; shaded, twice the noise`, curves: true, chart: { x, xTitle, yTitle: "residual", dots, band } };
  }

  region(layer, { count, pixels, step, median, std, quartiles, counts, edges }) {
    const rows = [["with a value", `${count} of ${pixels} pixels${step > 1 ? `, in every ${step}th frame` : ""}`, "count"]];
    if (!count) return { rows };
    if (this.colours.scale(layer)) {
      rows.push(["median", this.text(layer, median), "median"], ["standard deviation", this.text(layer, std), "std"]);
      rows.push(["middle half", quartiles.map((value) => this.text(layer, value)).join(" to "), "quartiles"]);
    }
    return { rows, caption: "The region's histogram", chart: { x: edges, xTitle: this.titled(layer), yTitle: "pixels", bars: counts } };
  }

  line(layer, { frame, pixel, values, spreads }) {
    const byFrame = Math.abs(frame.at(-1) - frame[0]) >= Math.abs(pixel.at(-1) - pixel[0]);
    const edge = (times) => values.map((value, index) => (value === null || spreads[index] === null ? null : Math.max(value + times * spreads[index], 0)));
    return {
      rows: [["with a value", `${values.filter((value) => value !== null).length} of ${values.length} pixels`, "count"]],
      caption: `Along the line${spreads ? "; shaded, the 95% interval" : ""}`,
      chart: { x: byFrame ? frame : pixel, xTitle: byFrame ? "frame" : "pixel", yTitle: this.titled(layer), dots: values, band: spreads && [edge(-1.96), edge(1.96)] },
    };
  }

  titled(layer) {
    const unit = this.colours.scale(layer)?.unit;
    return this.label(layer) + (unit ? ` (${unit})` : "");
  }

  present({ title, rows = [], caption = "", curves = false, chart = null }) {
    element("place").textContent = title;
    element("values").replaceChildren(...rows.flatMap(([label, text, name]) => [make("dt", label), make("dd", text, { id: `value-${name}` })]));
    element("caption").textContent = caption;
    element("shown").hidden = !curves;
    drawChart(element("chart"), (this.chart = chart));
  }
}
