// The limits of the colour scale: those that the server finds to suit the scene, unless the user has typed others.

import { ask } from "./common.js";
import { readNumber } from "./typed.js";

const GROWTH = 1.2; // A scan's limits are found again each time that it has grown by this factor.
const DEEPEST = 1000; // high over low, for a logarithmic scale of values that reach zero

export class SceneLimits {
  constructor(onChange) {
    Object.assign(this, { onChange, held: new Map() });
  }

  // A layer's `low`, `high` and `log`, or null until they are here. While newer ones are asked for, the last stay.
  get(run, layer) {
    if (!run.frames) return null;
    const held = this.held.get(layer) ?? { limits: null };
    const moment = JSON.stringify([run.status, run.finished, Math.floor(Math.log(run.frames) / Math.log(GROWTH))]);
    this.held.set(layer, held);
    if (held.moment !== moment && !held.loading) {
      held.loading = ask("limits", { store: run.store, layer })
        .then((limits) => {
          Object.assign(held, { limits, moment });
          this.onChange();
        })
        .catch(() => {}) // The next poll asks again.
        .finally(() => { held.loading = null; });
    }
    return held.limits;
  }
}

// The scene's limits with what the user has `typed`. If that makes no scale, the scene's own, and the `problem` in words.
export function withTyped(scene, typed, { unit, ends }) {
  const [lowName, highName] = ends, given = [readNumber(typed.low, unit), readNumber(typed.high, unit)];
  const refuse = (problem) => ({ ...scene, problem: `${problem} Until then the colours are automatic.` });
  const unread = given.find((each) => each.problem);
  if (unread) return refuse(unread.problem);

  const high = given[1].value ?? scene.high;
  let low = given[0].value ?? scene.low;
  const log = typed.log ? typed.log === "1" : scene.log && low > 0;
  if (log && low <= 0 && given[0].value === undefined && high > 0) low = high / DEEPEST;
  if (low >= high) return refuse(`${lowName} (${low}) must be less than ${highName} (${high}). Change one of them.`);
  if (log && low <= 0) return refuse(`A logarithmic scale must start above zero. Raise ${lowName}, or untick Logarithmic.`);
  return { low, high, log };
}
