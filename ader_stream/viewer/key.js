// The key above the map: the colour bar with its limits, and the colours that have names.

import { element, make, refill, setUnlessTyping } from "./common.js";

// `scale` is null for a layer of classes, and `limits` until they are known. `typed` is what the user has chosen.
export function showKey({ scale, limits, named }, typed) {
  element("scale").hidden = !scale;
  element("scale-problem").textContent = limits?.problem ?? "";
  if (scale) {
    ["low", "high"].forEach((id, end) => {
      setUnlessTyping(id, typed[id] || (limits?.[id] ?? ""));
      element(`${id}-name`).textContent = scale.ends[end];
      element(id).classList.toggle("automatic", !typed[id]);
    });
    element("unit").textContent = scale.unit;
    element("log").checked = typed.log ? typed.log === "1" : Boolean(limits?.log);
    element("reset").disabled = !(typed.low || typed.high || typed.log);
    const bar = new ImageData(new Uint8ClampedArray(scale.colours.flatMap((colour) => [...colour, 255])), 256);
    element("bar").getContext("2d").putImageData(bar, 0, 0);
  }
  refill(element("classes"), named, () => named.map(([name, colour]) => {
    const entry = make("span", name), swatch = make("i", "");
    swatch.style.background = colour;
    entry.prepend(swatch);
    return entry;
  }));
}
