// Fetches the parts of a layer that are in view, at the detail that the zoom shows, and only their new frames.

import { ask } from "./common.js";

export const TILE = 256; // columns
const MOST_TILES = 300;
const BLANK = [217, 217, 217];
const LEAST_LIGHT = 0.45; // of a colour is left where the thermal picture under it is black

export class Tiles {
  constructor(onData) {
    Object.assign(this, { onData, held: new Map(), frames: 0, pixels: 0 });
  }

  // A tile as far as it is here. Whatever it still lacks is asked for. `query` names the store, map, layer and filters.
  get(query, first, step) {
    const key = JSON.stringify([query, first, step]), { pixels } = this;
    const tile = this.held.get(key) ?? { values: new Float32Array(TILE * pixels), columns: 0 };
    this.held.delete(key);
    this.held.set(key, tile);
    if (this.held.size > MOST_TILES) this.held.delete(this.held.keys().next().value);
    const count = Math.min(TILE, Math.ceil((this.frames - first) / step)) - tile.columns;
    if (count > 0 && !tile.loading) {
      tile.loading = ask("rows", { ...query, start: first + tile.columns * step, step, count })
        .then((values) => {
          tile.values.set(values, tile.columns * pixels);
          tile.columns += values.length / pixels;
          if (this.held.get(key) === tile) this.onData();
        })
        .catch(() => {}) // The next poll asks again.
        .finally(() => { tile.loading = null; });
    }
    return tile;
  }

  // A tile in colour, perhaps shaded by the tile of the thermal picture `under` it.
  picture(tile, paint, under, shade) {
    const columns = Math.min(tile.columns, under?.columns ?? TILE), look = `${paint.key} ${under && shade.key} ${columns}`;
    if (tile.look !== look) {
      const image = new ImageData(TILE, this.pixels);
      for (let column = 0, index = 0; column < columns; column++) {
        for (let pixel = 0; pixel < this.pixels; pixel++, index++) {
          const grey = under && Number.isFinite(under.values[index]) ? shade.colour(under.values[index]) : null;
          const known = Number.isFinite(tile.values[index]), at = 4 * (pixel * TILE + column);
          const colour = known ? paint.colour(tile.values[index]) : grey ?? BLANK;
          const light = known && grey ? LEAST_LIGHT + ((1 - LEAST_LIGHT) * grey[0]) / 200 : 1;
          for (let channel = 0; channel < 3; channel++) image.data[at + channel] = colour[channel] * light;
          image.data[at + 3] = 255;
        }
      }
      tile.picture ??= new OffscreenCanvas(TILE, this.pixels);
      tile.picture.getContext("2d").putImageData(image, 0, 0);
      tile.look = look;
    }
    return { picture: tile.picture, columns };
  }
}
