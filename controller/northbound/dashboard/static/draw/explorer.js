// The map, the spectra and the table, which share what the user has selected.

import { byId, h, render } from "./dom.js";
import { colourChannels, count, fixed, percent, pill } from "./format.js";
import { drawMap } from "./map.js";
import { SPECTRUM_VIEWS, closeUp, drawSpectrum, drawStrips, lightpathsByLink } from "./spectrum.js";
import { CAUSES, LightpathTable } from "./table.js";

const CAUSE_WORDS = { ase: "ASE", nli: "NLI", roadm: "ROADMs", transceiver: "transceiver" };

export const key = (name, text) => h("span.key", {}, h("i", { class: name }), text);

export function causeKeys(lightpaths) {
  const present = CAUSES.filter((cause) => lightpaths.some((path) => path.predicted?.[cause]));
  return present.map((cause) => key(cause, CAUSE_WORDS[cause]));
}

export class Explorer {
  #picture = null;
  #efficiencies = [];
  #link = null;
  #lightpath = null;
  #view = "SNR";
  #wholeBand = false;
  #onDrawn;

  /** `onDrawn` is told the selected link and lightpath, or null for none, whenever either may have changed. */
  constructor(mapPlace, tablePlace, onDrawn = () => null) {
    this.#onDrawn = onDrawn;
    render(
      mapPlace,
      h(
        "section.card.map",
        {},
        h(
          "header",
          {},
          h("h2", {}, "Network"),
          h("div.legend", {}, key("ok", "ok"), key("thin", "thin margin"), key("failing", "failing or cut")),
        ),
        h("div.canvas", { id: "map" }),
      ),
      h(
        "section.card.spectra",
        {},
        h(
          "header",
          {},
          h("h2", { id: "link-title" }),
          h("div.legend", { id: "shades" }),
          h("div.switches", { id: "views" }),
        ),
        h("div.canvas", { id: "spectrum" }),
        h("div.canvas", { id: "strips" }),
      ),
    );
    render(
      tablePlace,
      h(
        "header",
        {},
        h("h2", {}, "Lightpaths ", h("span.detail", { id: "tally" })),
        h("div.legend", { id: "causes" }),
        h("input", { id: "filter", type: "search", placeholder: "Node, link, mode or state", "aria-label": "Filter" }),
      ),
      h("div.scroll", { id: "table", tabindex: 0 }),
    );
    this.table = new LightpathTable(byId("table"), byId("filter"), byId("tally"), (id) => this.#toggle(id));
    new ResizeObserver(() => this.#draw()).observe(mapPlace);
  }

  show(picture) {
    this.#picture = picture;
    this.#efficiencies = colourChannels(picture.lightpaths);
    this.#draw();
  }

  /** The lightpath need not be in the picture yet. */
  select(id) {
    this.#lightpath = id;
    this.#draw();
  }

  #selectLink(id) {
    [this.#link, this.#lightpath] = [id, null];
    this.#draw();
  }

  #toggle(id) {
    this.select(id === this.#lightpath ? null : id);
  }

  #drawSwitches(canCloseUp) {
    const toggle = (label, pressed, press) => {
      const onclick = () => {
        press();
        this.#draw();
      };
      return h("button", { type: "button", name: label, "aria-pressed": String(pressed), onclick }, label);
    };
    const [low, high] = this.#efficiencies;
    render(
      byId("shades"),
      this.#view === "SNR" && key("threshold", "threshold"),
      high > low && key("ramp", `${fixed(low, 1)} to ${fixed(high, 1)} b/s/Hz`),
    );
    render(
      byId("views"),
      h(
        "span",
        {},
        Object.keys(SPECTRUM_VIEWS).map((name) => toggle(name, name === this.#view, () => (this.#view = name))),
      ),
      canCloseUp &&
        h(
          "span",
          {},
          toggle("Whole band", this.#wholeBand, () => (this.#wholeBand = !this.#wholeBand)),
        ),
    );
  }

  #draw() {
    if (!this.#picture || !byId("map").clientWidth) return;
    const { map, lightpaths } = this.#picture;
    const byLink = lightpathsByLink(map, lightpaths);
    const path = lightpaths.find(({ id }) => id === this.#lightpath) ?? null;
    if (path && !path.links.includes(this.#link)) this.#link = path.links[0];
    const link = map.links.find(({ id }) => id === this.#link) ?? map.links.reduce((a, b) => (b.fill > a.fill ? b : a));
    const links = { selected: link.id, route: path?.links, onSelect: (id) => this.#selectLink(id) };
    const channels = { view: SPECTRUM_VIEWS[this.#view], selected: path?.id, onSelect: (id) => this.#toggle(id) };
    const facts = `${Math.round(link.km)} km · ${count(link.lightpaths, "channel")} · ${percent(link.fill)} lit`;
    const close = closeUp(map, lightpaths);
    const shown = close && !this.#wholeBand ? { ...map, band_thz: close } : map;
    byId("map").parentNode.parentNode.classList.toggle("tall", map.links.length > 14);
    render(byId("link-title"), `${link.id} `, h("span.detail", {}, facts), link.health === "cut" && pill("cut"));
    render(byId("causes"), causeKeys(lightpaths));
    this.#drawSwitches(close);
    drawMap(byId("map"), map, links);
    drawSpectrum(byId("spectrum"), shown, link, byLink.get(link.id), channels);
    drawStrips(byId("strips"), shown, byLink, links);
    this.table.show(lightpaths, path?.id);
    this.#onDrawn(link, path);
  }
}
