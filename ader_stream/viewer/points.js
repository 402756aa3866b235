// The list of points whose ranges the user knows: adding, correcting, removing and saving them.

import { download, element, make } from "./common.js";
import { FIELDS, placeOf, problemOf, tableOf } from "./ranges.js";

const LABELS = { frame: "frame", pixel: "pixel", distance: "range in m", std: "uncertainty in m" };
const FILE = "known.csv";

export class Points {
  // `rules` are the server's for known ranges. `page` hears `onChange`, and `onVisit` of a point that is being edited.
  constructor(rules, page) {
    Object.assign(this, { rules, page, points: [], run: { frames: 0 }, scan: null });
    element("save-ranges").addEventListener("click", () => this.save());
  }

  // Each scan has its own points. They outlast a reload, and another run of the scan.
  follow(run) {
    const scan = run.frames ? JSON.stringify(["points", run.store, run.name]) : null;
    this.run = run;
    if (scan === this.scan) return;
    this.scan = scan;
    this.points = (scan && JSON.parse(sessionStorage.getItem(scan))) ?? [];
    this.list();
  }

  // Those that can be drawn, each with its number.
  get pins() {
    return this.points.map((point, index) => ({ label: index + 1, place: placeOf(point, this.run) })).filter((pin) => pin.place);
  }

  // Adds a point unless there is one at that place, and asks for its range.
  add(place) {
    let index = this.points.findIndex((point) => placeOf(point, this.run)?.join() === place.join());
    if (index < 0) {
      if (this.points.length >= this.rules.most) return this.say(`A table may have ${this.rules.most} rows. Remove one first.`, true);
      index = this.points.push({ frame: `${place[0]}`, pixel: `${place[1]}`, distance: "", std: "" }) - 1;
      this.changed();
      this.list();
    }
    this.focus(index);
  }

  save() {
    const problems = this.points.map((point) => problemOf(point, this.run, this.rules.longest)), index = problems.findIndex(Boolean);
    if (index >= 0) {
      this.focus(index);
      return this.say(`Not saved. Point ${index + 1}: ${problems[index]}`, true);
    }
    download(FILE, new Blob([tableOf(this.points)], { type: "text/csv" }));
    this.say(`Give the file to ader finish or ader run, with --known-ranges ${FILE}.`);
  }

  list() {
    element("points").replaceChildren(...this.points.map((point, index) => this.row(point, index)));
    element("points").parentElement.hidden = element("save-ranges").disabled = !this.points.length;
    this.say("");
  }

  row(point, index) {
    const inputs = FIELDS.map((field) => {
      const input = make("input", "", { name: field, value: point[field], inputMode: "decimal", autocomplete: "off" });
      input.ariaLabel = `Point ${index + 1}: ${LABELS[field]}`;
      input.placeholder = field === "std" ? this.rules.usual_std : "";
      input.addEventListener("input", () => {
        point[field] = input.value;
        this.changed();
        this.visit(point);
        this.say("");
      });
      input.addEventListener("change", () => {
        const problem = problemOf(point, this.run, this.rules.longest);
        this.say(problem && `Point ${index + 1}: ${problem}`, true);
      });
      input.addEventListener("focus", () => this.visit(point));
      return input;
    });
    const remove = make("button", "×", { type: "button", title: "Remove", ariaLabel: `Remove point ${index + 1}` });
    remove.addEventListener("click", () => {
      this.points.splice(index, 1);
      this.changed();
      this.list();
    });
    const row = make("tr", "");
    for (const content of [`${index + 1}`, ...inputs, remove]) row.insertCell().append(content);
    return row;
  }

  visit(point) {
    const place = placeOf(point, this.run);
    if (place) this.page.onVisit(place);
  }

  focus(index) {
    element("points").rows[index].querySelector("[name=distance]").focus();
  }

  changed() {
    sessionStorage.setItem(this.scan, JSON.stringify(this.points));
    this.page.onChange();
  }

  say(text, isProblem = false) {
    Object.assign(element("ranges-message"), { textContent: text, className: isProblem ? "problem" : "" });
  }
}
