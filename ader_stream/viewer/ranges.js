// Known ranges as the user has typed them: what is wrong with one, and the table that --known-ranges reads.

import { readNumber } from "./typed.js";

export const FIELDS = ["frame", "pixel", "distance", "std"];

// A point's frame and pixel, or null unless both lie in the scan.
export function placeOf(point, run) {
  const place = [point.frame, point.pixel].map((text) => (/^\d+$/.test(text.trim()) ? +text : NaN));
  return place[0] < run.frames && place[1] < run.pixels ? place : null;
}

// Why the run would leave a point out, or nothing. `longest` is in m.
export function problemOf(point, run, longest) {
  const distance = readNumber(point.distance, "m"), std = readNumber(point.std, "m");
  if (!placeOf(point, run)) return `Give a frame from 0 to ${run.frames - 1} and a pixel from 0 to ${run.pixels - 1}.`;
  if (distance.problem || std.problem) return distance.problem ?? std.problem;
  if (distance.value === undefined) return "Type its range, or remove it.";
  if (distance.value <= 0 || distance.value >= longest) return `A range must be above 0 and under ${longest} m.`;
  if (std.value <= 0) return "An uncertainty must be above 0, or left blank.";
  return "";
}

// Of points that have no problem.
export function tableOf(points) {
  const rows = points.map((point) => FIELDS.map((field) => readNumber(point[field], "m").value ?? "").join());
  return ["frame,pixel,distance_m,std_m", ...rows, ""].join("\n");
}
