// The map: fetches the tiles in view, at the detail that the zoom shows, and only their new frames.

const TILE = 256; // columns
const MOST_TILES = 300;
const AXIS = 20; // height of the frame axis, in screen pixels

export class ScanMap {
  // `painter()` says how to draw: the layer, the spread above which to hide, and each value's colour.
  constructor(canvas, painter, onPick, onData) {
    Object.assign(this, { canvas, painter, onPick, onData, frames: 0, total: 0, pixels: 0, fitted: true, tiles: new Map() });
    this.view = { left: 0, top: 0, across: 1, down: 1 };
    new ResizeObserver(() => this.redraw()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      this.drag = { x: event.clientX, y: event.clientY, moved: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      const drag = this.drag;
      if (!drag || (!drag.moved && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < 4)) return;
      this.pan(event.clientX - drag.x, event.clientY - drag.y);
      Object.assign(drag, { x: event.clientX, y: event.clientY, moved: true });
    });
    canvas.addEventListener("pointerup", (event) => {
      if (this.drag && !this.drag.moved) this.pick(event.offsetX, event.offsetY);
      this.drag = null;
    });
    canvas.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (move) this.pan(...move);
      if (factor) this.zoom(factor, canvas.clientWidth / 2, canvas.clientHeight / 2);
    });
  }

  update({ frames, total, pixels, run }) {
    if (run !== this.run || frames < this.frames) this.tiles.clear();
    Object.assign(this, { frames, total: Math.max(total ?? 0, frames), pixels, run });
    this.redraw();
  }

  showAll() {
    this.fitted = true;
    this.redraw();
  }

  pan(x, y) {
    this.fitted = false;
    this.view.left -= x / this.view.across;
    this.view.top -= y / this.view.down;
    this.redraw();
  }

  zoom(factor, x, y) {
    const view = this.view, whole = this.whole();
    const across = Math.min(Math.max(view.across * factor, whole.across), 60);
    const down = Math.max(across, whole.down);
    view.left += x / view.across - x / across;
    view.top += y / view.down - y / down;
    Object.assign(view, { across, down });
    this.fitted = across === whole.across;
    this.redraw();
  }

  pick(x, y) {
    const frame = Math.floor(this.view.left + x / this.view.across), pixel = Math.floor(this.view.top + y / this.view.down);
    if (frame < 0 || frame >= this.frames || pixel < 0 || pixel >= this.pixels) return;
    this.picked = { frame, pixel };
    this.onPick(frame, pixel);
    this.redraw();
  }

  // The view of the whole scan. A long scan is squeezed sideways, so that it keeps its height.
  whole() {
    const down = (this.canvas.clientHeight - AXIS) / Math.max(this.pixels, 1);
    return { left: 0, top: 0, down, across: Math.min(down, this.canvas.clientWidth / Math.max(this.total, 1)) };
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      this.draw();
    });
  }

  draw() {
    const context = sized(this.canvas), paint = this.painter(), width = this.canvas.clientWidth;
    if (!paint || !this.frames) return;
    if (this.fitted) this.view = this.whole();
    const { left, top, across, down } = this.view;
    const step = 2 ** Math.max(0, Math.floor(Math.log2(1 / across))), span = TILE * step;
    const last = Math.min(left + width / across, this.frames - 1);
    let drawn = 0;
    context.imageSmoothingEnabled = false;
    for (let first = Math.max(0, Math.floor(left / span)) * span; first <= last; first += span) {
      const tile = this.tile(paint.layer, first, step);
      const spread = paint.limit < Infinity ? this.tile("distance_std", first, step) : null;
      const columns = Math.min(tile.columns, spread?.columns ?? TILE);
      if (!columns) continue;
      const x = Math.round((first - left) * across), right = Math.round((first + columns * step - left) * across);
      context.drawImage(this.picture(tile, spread, columns, paint), 0, 0, columns, this.pixels, x, -top * down, right - x, this.pixels * down);
      drawn = Math.min(first + columns * step, this.frames);
    }
    this.drawMarks(context);
    Object.assign(this.canvas.dataset, { drawn, layer: paint.layer, ...this.view });
  }

  drawMarks(context) {
    const { left, top, across, down } = this.view, { clientWidth: width, clientHeight: height } = this.canvas;
    if (this.picked) {
      const x = (this.picked.frame + 0.5 - left) * across, y = (this.picked.pixel + 0.5 - top) * down;
      for (const [colour, line] of [["#fff", 4], ["#d1242f", 2]]) {
        Object.assign(context, { strokeStyle: colour, lineWidth: line });
        context.strokeRect(x - across / 2 - 4, y - down / 2 - 4, across + 8, down + 8);
      }
    }
    context.fillStyle = "#fff";
    context.fillRect(0, height - AXIS, width, AXIS);
    context.fillStyle = "#59636e";
    const gap = Math.max(1, roundStep(110 / across));
    for (let frame = Math.max(0, Math.ceil(left / gap) * gap); frame <= Math.min(left + width / across, this.total); frame += gap) {
      context.fillRect((frame - left) * across, height - AXIS, 1, 5);
      context.fillText(frame ? frame : "frame 0", (frame - left) * across + 3, height - 4);
    }
  }

  // A tile as far as it is here. Whatever it still lacks is asked for.
  tile(layer, first, step) {
    const key = `${layer} ${first} ${step}`;
    const tile = this.tiles.get(key) ?? { layer, values: new Float32Array(TILE * this.pixels), columns: 0 };
    this.tiles.delete(key);
    this.tiles.set(key, tile);
    if (this.tiles.size > MOST_TILES) this.tiles.delete(this.tiles.keys().next().value);
    const count = Math.min(TILE, Math.ceil((this.frames - first) / step)) - tile.columns;
    if (count > 0 && !tile.loading) {
      tile.loading = fetch(`api/rows?${new URLSearchParams({ layer, start: first + tile.columns * step, step, count })}`)
        .then((response) => (response.ok ? response.arrayBuffer() : Promise.reject()))
        .then((buffer) => {
          const values = new Float32Array(buffer);
          tile.values.set(values, tile.columns * this.pixels);
          tile.columns += values.length / this.pixels;
          this.onData(layer, values);
          this.redraw();
        })
        .catch(() => {}) // The next poll asks again.
        .finally(() => { tile.loading = null; });
    }
    return tile;
  }

  picture(tile, spread, columns, paint) {
    const look = `${paint.key} ${paint.limit} ${columns}`;
    if (tile.look === look) return tile.picture;
    const image = new ImageData(TILE, this.pixels);
    for (let column = 0, index = 0; column < columns; column++) {
      for (let pixel = 0; pixel < this.pixels; pixel++, index++) {
        const hidden = spread && !(spread.values[index] <= paint.limit);
        const colour = paint.colour(hidden ? NaN : tile.values[index]), at = 4 * (pixel * TILE + column);
        image.data[at] = colour[0];
        image.data[at + 1] = colour[1];
        image.data[at + 2] = colour[2];
        image.data[at + 3] = 255;
      }
    }
    tile.picture ??= new OffscreenCanvas(TILE, this.pixels);
    tile.picture.getContext("2d").putImageData(image, 0, 0);
    tile.look = look;
    return tile.picture;
  }
}

// A cleared context in screen pixels, sharp on any display.
export function sized(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return context;
}

// The smallest of 1, 2 or 5 times a power of ten that is at least `size`.
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}
