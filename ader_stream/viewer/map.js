// The map: one view of the scan, shown on one canvas or two, and moved by the pointer or the keys.

import { clamp, drawAxes, roundStep, sized, ticks } from "./common.js";
import { drawMark, drawPin } from "./marks.js";
import { TILE } from "./tiles.js";

const MARGINS = { left: 48, top: 6, right: 14, bottom: 36 }; // in screen pixels, for the axes
const LARGEST = 60; // screen pixels for one of the scan's
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class ScanMap {
  // `page` gives `tool()`, `mark()`, `pins()` and each canvas's `look(canvas)`, and hears `onView`, `onMark` and `onPoint`.
  constructor(canvases, tiles, page) {
    Object.assign(this, { canvases, tiles, page, total: 0, zoomed: null, draft: null, cursor: null });
    for (const canvas of canvases) {
      new ResizeObserver(() => this.redraw()).observe(canvas);
      canvas.addEventListener("wheel", (event) => {
        event.preventDefault();
        this.zoom(Math.exp(-event.deltaY / 400), this.at(event));
      }, { passive: false });
      canvas.addEventListener("pointerdown", (event) => {
        this.drag = { x: event.clientX, y: event.clientY, from: this.at(event), moved: false };
        canvas.setPointerCapture(event.pointerId);
      });
      canvas.addEventListener("pointermove", (event) => this.onPointerMove(event));
      canvas.addEventListener("pointerup", (event) => {
        if (this.drag && !this.drag.moved && this.holds(this.at(event))) this.finish(this.shownAt(this.at(event)));
        else if (this.draft) this.finish(this.draft);
        this.drag = null;
      });
      canvas.addEventListener("pointercancel", () => { this.drag = this.draft = null; });
      canvas.addEventListener("keydown", (event) => this.onKey(event));
    }
  }

  get box() {
    const { clientWidth, clientHeight } = this.canvases[0], { left, top, right, bottom } = MARGINS;
    return { left, top, width: Math.max(clientWidth - left - right, 1), height: Math.max(clientHeight - top - bottom, 1) };
  }

  // The part of the box that the scan takes.
  get filledBox() {
    const { box, view } = this;
    return { ...box, width: Math.min(box.width, (this.total - view.left) * view.across) };
  }

  // The frame and pixel at the top left, and the screen pixels for each. A long scan is squeezed, and keeps its height.
  get view() {
    const down = this.box.height / Math.max(this.tiles.pixels, 1);
    const whole = { left: 0, top: 0, down, across: Math.min(down, this.box.width / Math.max(this.total, 1)) };
    if (!this.zoomed) return whole;
    const [left, top, zoom] = this.zoomed, across = clamp(zoom, whole.across, Math.max(LARGEST, down));
    return { left, top, across, down: Math.max(across, down) };
  }

  // Where an event is, in frames and pixels.
  at({ offsetX, offsetY }) {
    const { left, top, across, down } = this.view;
    return [left + (offsetX - MARGINS.left) / across, top + (offsetY - MARGINS.top) / down];
  }

  holds([frame, pixel]) {
    return frame >= 0 && frame < this.tiles.frames && pixel >= 0 && pixel < this.tiles.pixels;
  }

  nearest([frame, pixel]) {
    return [clamp(Math.floor(frame), 0, this.tiles.frames - 1), clamp(Math.floor(pixel), 0, this.tiles.pixels - 1)];
  }

  // A squeezed scan shows only some frames. This is the one whose colour is seen at a place, and the pixel.
  shownAt(place) {
    const [frame, pixel] = this.nearest(place);
    return [frame - (frame % this.step), pixel];
  }

  show(left, top, across) {
    const { width, height } = this.box, down = Math.max(across, height / this.tiles.pixels);
    this.zoomed = [clamp(left, 0, Math.max(this.total - width / across, 0)), clamp(top, 0, Math.max(this.tiles.pixels - height / down, 0)), across];
    this.page.onView(this.zoomed);
  }

  showAll() {
    this.page.onView((this.zoomed = null));
  }

  zoom(factor, [frame, pixel]) {
    const old = this.view;
    this.zoomed = [0, 0, old.across * factor];
    const { across, down } = this.view;
    if (factor < 1 && across > old.across * factor) return this.showAll();
    this.show(frame - ((frame - old.left) * old.across) / across, pixel - ((pixel - old.top) * old.down) / down, across);
  }

  finish(mark) {
    this.draft = null;
    this.cursor = mark.slice(-2);
    this.page.onMark(mark);
  }

  onPointerMove(event) {
    const { drag } = this, { left, top, across, down } = this.view;
    if (drag && this.tiles.frames && (drag.moved || Math.hypot(event.clientX - drag.x, event.clientY - drag.y) >= 4)) {
      if (this.page.tool()) this.draft = [...this.nearest(drag.from), ...this.nearest(this.at(event))];
      else if (this.zoomed) this.show(left - (event.clientX - drag.x) / across, top - (event.clientY - drag.y) / down, across);
      Object.assign(drag, { x: event.clientX, y: event.clientY, moved: true });
      this.redraw();
    }
    this.page.onPoint(this.holds(this.at(event)) ? this.nearest(this.at(event)) : null);
  }

  onKey(event) {
    if (!this.tiles.frames || event.ctrlKey || event.metaKey || event.altKey) return;
    const { left, top, across, down } = this.view, { width, height } = this.box;
    this.cursor ??= this.nearest([(left + Math.min(left + width / across, this.tiles.frames)) / 2, top + height / down / 2]);
    if (ARROWS[event.key]) {
      const times = event.shiftKey ? 10 : 1, [right, downward] = ARROWS[event.key];
      const [frame, pixel] = (this.cursor = this.nearest([this.cursor[0] + right * times * this.step, this.cursor[1] + downward * times]));
      if (this.zoomed) this.show(clamp(left, frame + 1 - width / across, frame), clamp(top, pixel + 1 - height / down, pixel), across);
      if (this.draft) this.draft = [...this.draft.slice(0, 2), ...this.cursor];
    } else if (ZOOMS[event.key]) this.zoom(ZOOMS[event.key], this.cursor);
    else if (event.key === "Home") this.showAll();
    else if (event.key === "Escape") this.draft = null;
    else if (event.key !== "Enter") return;
    else if (this.page.tool() && !this.draft) this.draft = [...this.cursor, ...this.cursor];
    else this.finish(this.draft ?? this.shownAt(this.cursor));
    event.preventDefault();
    this.byKeys = true;
    this.page.onPoint(this.cursor);
    this.redraw();
  }

  // Every how many frames one is shown.
  get step() {
    return 2 ** Math.max(0, Math.floor(Math.log2(1 / this.view.across)));
  }

  // The frame that is shown in a frame's place, and its value, if that is here.
  valueAt(query, [frame, pixel]) {
    const { step } = this, first = frame - (frame % (TILE * step)), column = Math.floor((frame - first) / step);
    const tile = this.tiles.get(query, first, step);
    return { frame: first + column * step, value: column < tile.columns ? tile.values[column * this.tiles.pixels + pixel] : undefined };
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      for (const canvas of this.canvases) if (!canvas.hidden) this.draw(canvas);
    });
  }

  draw(canvas) {
    const context = sized(canvas), { box, view, step, tiles } = this, span = TILE * step;
    canvas.dataset.drawn = 0;
    if (!tiles.frames) return;
    const { query, paint, under, shade } = this.page.look(canvas);
    if (!paint || (under && !shade)) return;
    const x = (frame) => box.left + (frame - view.left) * view.across, y = (pixel) => box.top + (pixel - view.top) * view.down;
    const end = Math.min(view.left + box.width / view.across, this.total), bottom = Math.min(view.top + box.height / view.down, tiles.pixels);
    context.save();
    context.rect(box.left, box.top, box.width, box.height);
    context.clip();
    context.imageSmoothingEnabled = false;
    let whole = true;
    for (let first = Math.max(0, Math.floor(view.left / span)) * span; first < Math.min(end, tiles.frames); first += span) {
      const { picture, columns } = tiles.picture(tiles.get(query, first, step), paint, under && tiles.get(under, first, step), shade);
      const from = Math.round(x(first)), reached = first + columns * step;
      if (columns) context.drawImage(picture, 0, 0, columns, tiles.pixels, from, y(0), Math.round(x(reached)) - from, tiles.pixels * view.down);
      if (whole) canvas.dataset.drawn = Math.min(reached, tiles.frames);
      whole &&= columns === TILE;
    }
    const screen = { centre: (frame, pixel) => [x(frame + 0.5), y(pixel + 0.5)], view, isLine: this.page.tool() === "line" };
    for (const pin of this.page.pins()) drawPin(context, pin, screen);
    drawMark(context, this.draft ?? this.page.mark(), screen, "#d1242f");
    if (this.byKeys && document.activeElement === canvas) drawMark(context, this.cursor, screen, "#0969da");
    context.restore();
    const axis = (title, low, high, size, place) => ({ title, ticks: ticks(low, high - 0.5, Math.max(1, roundStep(size))), place: (tick) => place(tick + 0.5) });
    drawAxes(context, this.filledBox, axis("frame", view.left, end, 80 / view.across, x), axis("pixel along the slit", view.top, bottom, 36 / view.down, y));
    Object.assign(canvas.dataset, { layer: query.layer, x: x(0), y: y(0), across: view.across, down: view.down });
  }
}
