// The table of lightpaths. Only the rows in view are on the page.

import { h, pressable, render } from "./dom.js";
import { STATE_WORDS, distrusted, empty, fixed, lightpathTip, pill, routeText } from "./format.js";

export const CAUSES = ["ase", "nli", "roadm", "transceiver"];

const ROW_HEIGHT = 30;
const SPARE_ROWS = 8;
const SEVERITY = ["dark", "failing", "unknown", "settling", "thin", "ok"];
const collator = new Intl.Collator(undefined, { numeric: true });

const numeric = (title, name, key, digits) => ({
  title,
  class: `number ${name}`,
  value: (path) => path[key],
  cell: (path) => fixed(path[key], digits),
});

const noiseBar = (noise) =>
  noise &&
  h(
    "span.shares",
    {},
    CAUSES.map((cause) => h("i", { class: cause, style: `flex-grow:${noise[cause]}` })),
  );

const stateCell = (path) => [
  pill(path.state),
  distrusted(path).length > 0 && h("span.detail", {}, ` ${distrusted(path).join(", ")}?`),
];

const COLUMNS = [
  { title: "Lightpath", class: "id", value: (path) => path.service ?? path.id },
  { title: "Route", class: "route", value: routeText },
  { title: "Mode", class: "mode", value: (path) => path.mode },
  { title: "State", class: "state", value: (path) => SEVERITY.indexOf(path.state), cell: stateCell },
  numeric("Gb/s", "rate", "rate_gbps", 0),
  numeric("THz", "frequency", "center_thz", 4),
  numeric("dBm", "power", "power_dbm", 2),
  numeric("SNR dB", "snr", "snr_db", 2),
  numeric("Margin dB", "margin", "margin_db", 2),
  { title: "Noise", class: "noise", value: (path) => path.predicted?.nli, cell: (path) => noiseBar(path.predicted) },
];

export class LightpathTable {
  #lightpaths = [];
  #rows = [];
  #selected = null;
  #order = { column: COLUMNS[1], sign: 1 };

  constructor(element, filter, tally, onSelect) {
    Object.assign(this, { element, filter, tally, onSelect });
    element.addEventListener("scroll", () => this.#draw(), { passive: true });
    filter.addEventListener("input", () => this.#arrange());
  }

  show(lightpaths, selected) {
    this.#lightpaths = lightpaths;
    this.#selected = selected;
    this.#arrange();
  }

  #sortBy(column) {
    this.#order = { column, sign: column === this.#order.column ? -this.#order.sign : 1 };
    this.#arrange();
  }

  #arrange() {
    const words = this.filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = (path) => {
      const text = [path.id, path.service, ...path.route, ...path.links, path.mode, STATE_WORDS[path.state]];
      text.push(...distrusted(path));
      return words.every((word) => text.some((part) => part?.toLowerCase().includes(word)));
    };
    const { column, sign } = this.#order;
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a < b ? -1 : +(a > b));
    this.#rows = this.#lightpaths
      .filter(matches)
      .map((path) => [column.value(path) ?? -Infinity, path])
      .sort(([a], [b]) => sign * compare(a, b))
      .map(([, path]) => path);
    render(this.tally, words.length ? `${this.#rows.length} of ${this.#lightpaths.length}` : String(this.#rows.length));
    this.#draw();
  }

  #draw() {
    const length = Math.ceil(this.element.clientHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
    const wanted = Math.floor(this.element.scrollTop / ROW_HEIGHT) - SPARE_ROWS;
    const first = Math.max(0, Math.min(wanted, this.#rows.length - length));
    const shown = this.#rows.slice(first, first + length);
    const spacer = (rows) => h("tbody", { "aria-hidden": "true" }, h("tr", { style: `height:${rows * ROW_HEIGHT}px` }));
    render(
      this.element,
      h(
        "table.lightpaths",
        { "aria-rowcount": this.#rows.length + 1 },
        h(
          "thead",
          {},
          h(
            "tr",
            {},
            COLUMNS.map((column) => this.#heading(column)),
          ),
        ),
        spacer(first),
        h(
          "tbody.rows",
          {},
          shown.map((path) => this.#row(path)),
        ),
        spacer(this.#rows.length - first - shown.length),
      ),
      !shown.length && empty(this.#lightpaths.length ? "No lightpath matches." : "No lightpaths."),
    );
  }

  #heading(column) {
    const order = column === this.#order.column && (this.#order.sign > 0 ? "ascending" : "descending");
    const button = h("button", { type: "button", onclick: () => this.#sortBy(column) }, column.title);
    return h("th", { class: column.class, "aria-sort": order }, button);
  }

  #row(path) {
    const attributes = { class: path.id === this.#selected && "selected", tip: () => lightpathTip(path) };
    return h(
      "tr",
      { ...attributes, ...pressable(null, () => this.onSelect(path.id)), role: null },
      COLUMNS.map((column) => h("td", { class: column.class }, (column.cell ?? column.value)(path))),
    );
  }
}
