// Reads the numbers that the user types. A browser's own number field drops what it does not know, so 46,5 would be 465.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

// The `value` of a text that may end in its `unit`, or else the `problem` with it. A blank has neither.
export function readNumber(text, unit = "") {
  const given = text.trim(), bare = unit && given.endsWith(unit) ? given.slice(0, -unit.length).trim() : given;
  if (!given) return {};
  if (NUMBER.test(bare) && Number.isFinite(+bare)) return { value: +bare };
  const remedy = given.includes(",") ? "Use a point for decimals, and no comma." : `Type a plain number${unit && `, in ${unit}`}.`;
  return { problem: `“${given}” cannot be read. ${remedy}` };
}
