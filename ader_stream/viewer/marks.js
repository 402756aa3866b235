// What is drawn on top of the map. `centre` gives the place of a frame and a pixel on the screen.

import { INK } from "./common.js";

const PIN_RADIUS = 5; // screen pixels

// A pixel, or two that are a region's corners or a line's ends.
export function drawMark(context, mark, { centre, view, isLine }, colour) {
  if (!mark) return;
  const [x, y] = centre(mark[0], mark[1]), [x2, y2] = centre(...mark.slice(-2));
  const margin = mark.length === 2 ? 4 : 0, wide = view.across / 2 + margin, high = view.down / 2 + margin;
  context.beginPath();
  if (mark.length === 4 && isLine) {
    context.moveTo(x, y);
    context.lineTo(x2, y2);
  } else context.rect(Math.min(x, x2) - wide, Math.min(y, y2) - high, Math.abs(x2 - x) + 2 * wide, Math.abs(y2 - y) + 2 * high);
  strokeOnWhite(context, colour);
}

// A point whose range is known, and its number.
export function drawPin(context, { place, label }, { centre }) {
  const [x, y] = centre(...place), beside = [x + 2 * PIN_RADIUS, y - PIN_RADIUS];
  context.beginPath();
  context.arc(x, y, PIN_RADIUS, 0, 2 * Math.PI);
  strokeOnWhite(context, INK);
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 4, lineJoin: "round", fillStyle: INK });
  context.strokeText(label, ...beside);
  context.fillText(label, ...beside);
}

function strokeOnWhite(context, colour) {
  for (const [strokeStyle, lineWidth] of [["#fff", 4], [colour, 2]]) {
    Object.assign(context, { strokeStyle, lineWidth });
    context.stroke();
  }
}
