// The map as it is shown, with a title and its key, as a PNG.

import { shareOf } from "./colours.js";
import { FONT, INK, download, roundStep, ticks } from "./common.js";

// In screen pixels.
const MARGIN = 12, TITLE = 24, LINE = 20;
const KEY = { width: 170, bar: 16, leastHeight: 240, tickGap: 24 };

// The map fills the part of `canvas` up to the right of its `box`. `key` is as `showKey` takes it.
export function savePicture(name, title, canvas, box, key) {
  const picture = document.createElement("canvas"), context = picture.getContext("2d");
  const left = MARGIN + box.left + box.width + 2 * MARGIN, top = MARGIN + TITLE;
  context.font = `bold ${FONT}`;
  const width = Math.max(left + KEY.width, context.measureText(title).width + 2 * MARGIN);
  const height = top + Math.max(canvas.clientHeight, KEY.leastHeight) + MARGIN;
  Object.assign(picture, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  context.fillStyle = "#fff";
  context.fillRect(0, 0, picture.width, picture.height);
  context.drawImage(canvas, Math.round(MARGIN * devicePixelRatio), Math.round(top * devicePixelRatio));
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { fillStyle: INK, font: `bold ${FONT}`, textBaseline: "middle" });
  context.fillText(title, MARGIN, MARGIN + TITLE / 2);
  context.font = FONT;

  const barHeight = key.scale ? Math.round(box.height) - LINE * key.named.length : 0;
  if (key.scale) drawBar(context, left, top + box.top, barHeight, key);
  key.named.forEach(([label, colour], row) => {
    const middle = top + box.top + barHeight + LINE * (row + 1);
    context.fillStyle = colour;
    context.fillRect(left, middle - KEY.bar / 2, KEY.bar, KEY.bar);
    context.fillStyle = INK;
    context.fillText(label, left + KEY.bar + 7, middle);
  });
  picture.toBlob((content) => download(name, content), "image/png");
}

// Upright, with the high limit at the top.
function drawBar(context, left, top, height, { scale, limits }) {
  for (let row = 0; row < height; row++) {
    context.fillStyle = `rgb(${scale.colours[Math.round(255 * (1 - row / (height - 1)))]})`;
    context.fillRect(left, top + row, KEY.bar, 1);
  }
  context.fillStyle = INK;
  const labelled = [];
  for (const value of [limits.low, limits.high, ...roundValues(limits)]) {
    const y = top + (height - 1) * (1 - shareOf(value, limits));
    if (labelled.some((other) => Math.abs(other - y) < KEY.tickGap)) continue;
    labelled.push(y);
    context.fillRect(left + KEY.bar, y, 4, 1);
    context.fillText(`${value} ${scale.unit}`, left + KEY.bar + 7, y);
  }
}

// Between the limits, the roundest first.
function roundValues({ low, high, log }) {
  if (!log) return ticks(low, high, roundStep((high - low) / 8));
  const powers = ticks(Math.floor(Math.log10(low)), Math.log10(high), 1);
  return [1, 5, 2].flatMap((digit) => powers.map((power) => +`${digit}e${power}`)).filter((value) => low < value && value < high);
}
