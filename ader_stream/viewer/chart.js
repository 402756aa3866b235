// A small chart of dots, a line, a band about it, or bars. A value of null is a gap.

import { INK, drawAxes, roundStep, sized, ticks } from "./common.js";

export function drawChart(canvas, chart) {
  const context = sized(canvas);
  canvas.dataset.chart = chart?.yTitle ?? "";
  const values = chart ? [chart.dots, chart.line, chart.bars && [0, ...chart.bars], ...(chart.band ?? [])].flat().filter(Number.isFinite) : [];
  if (!values.length) return;
  const box = { left: 62, top: 8, width: canvas.clientWidth - 78, height: canvas.clientHeight - 44 };
  const x = axis(chart.xTitle, chart.x, box.left, box.left + box.width, box.width / 80);
  const y = axis(chart.yTitle, values, box.top + box.height, box.top, 4);
  const each = (curve, draw) => curve?.forEach((value, index) => value !== null && draw(x.place(chart.x[index]), y.place(value), index));

  context.fillStyle = "#e4e7ea";
  for (const tick of y.ticks) context.fillRect(box.left, y.place(tick), box.width, 1);
  context.fillStyle = "#bcd9ee";
  const width = Math.ceil(box.width / chart.x.length) + 1;
  each(chart.band?.[1], (at, top, index) => context.fillRect(at - width / 2, top, width, y.place(chart.band[0][index]) - top));
  context.fillStyle = "#0072b2";
  each(chart.bars, (at, top, index) => context.fillRect(at, top, x.place(chart.x[index + 1]) - at - 1, y.place(0) - top));
  context.fillStyle = INK;
  each(chart.dots, (at, top) => context.fillRect(at - 1.25, top - 1.25, 2.5, 2.5));
  context.beginPath();
  each(chart.line, (at, top) => context.lineTo(at, top));
  Object.assign(context, { strokeStyle: "#d55e00", lineWidth: 1.25 });
  context.stroke();
  drawAxes(context, box, x, y);
}

function axis(title, values, from, to, count) {
  const low = Math.min(...values), span = Math.max(...values) - low || 1;
  return { title, ticks: ticks(low, low + span, roundStep(span / count)), place: (value) => from + ((value - low) / span) * (to - from) };
}
