// Says what the run is doing, and what it has noted.

import { element, make, refill } from "./common.js";

export function showReport(run) {
  element("name").textContent = document.title = run.name;
  element("description").textContent = [run.sensor, run.description].filter(Boolean).join(" · ");
  element("status").textContent = run.words;
  element("weather").textContent = run.weather ?? "";
  showWhyEmpty(run.why_empty);
  const notes = run.notes ?? [], isWarning = (note) => note.startsWith("Warning");
  const others = notes.filter((note) => !isWarning(note));
  refill(element("warnings"), notes, () => notes.filter(isWarning).map((note) => make("li", note)));
  refill(element("notes").lastElementChild, others, () => others.map((note) => make("li", note)));
  element("notes").firstElementChild.textContent = `The run's notes (${others.length})`;
  element("notes").hidden = !others.length;
}

export function showNoAnswer() {
  element("status").textContent = "no answer from ader view";
  showWhyEmpty("");
}

// In place of a map that has no frames. It is set only when it changes, so that a screen reader says it once.
function showWhyEmpty(text) {
  refill(element("why-empty"), text, () => (text ? [text] : []));
}
