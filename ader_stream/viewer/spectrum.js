// Draws a measured spectrum as dots, and the fitted model as a line.

import { roundStep, sized } from "./map.js";

export function drawSpectrum(canvas, { wavelengths, radiance, model }) {
  const context = sized(canvas), known = radiance?.filter((value) => value !== null);
  if (!known?.length) return;
  const x = scale(wavelengths, 46, canvas.clientWidth - 30), y = scale(known, canvas.clientHeight - 22, 8);
  for (const tick of y.ticks(4)) {
    context.fillStyle = "#e4e7ea";
    context.fillRect(46, y(tick), canvas.clientWidth - 76, 1);
    context.fillStyle = "#59636e";
    context.fillText(tick, 2, y(tick) + 4);
  }
  for (const tick of x.ticks(8)) context.fillText(`${tick} µm`, x(tick) - 14, canvas.clientHeight - 3);
  context.fillStyle = "#1c2229";
  radiance.forEach((value, band) => value !== null && context.fillRect(x(wavelengths[band]) - 1.5, y(value) - 1.5, 3, 3));
  context.beginPath();
  model?.forEach((value, band) => context.lineTo(x(wavelengths[band]), y(value)));
  Object.assign(context, { strokeStyle: "#d55e00", lineWidth: 1.5 });
  context.stroke();
}

function scale(values, from, to) {
  const low = Math.min(...values), span = Math.max(...values) - low || 1;
  const place = (value) => from + ((value - low) / span) * (to - from);
  place.ticks = (count) => {
    const gap = roundStep(span / count), ticks = [];
    for (let index = Math.ceil(low / gap); index * gap <= low + span; index++) ticks.push(+(index * gap).toPrecision(6));
    return ticks;
  };
  return place;
}
