// The selected lightpath: its settings, what can be done with it, and its SNR over time.

import { byId, h, render } from "../draw/dom.js";
import { clock, empty, fixed, pill, readingText, routeText, thz } from "../draw/format.js";
import { lineChart } from "../draw/plot.js";
import { coalesced, get } from "./api.js";
import { editLightpath, lightpathUrl, removeLightpath } from "./lightpaths.js";
import { sweep } from "./sweep.js";
import { TREND_POINTS, probes, timeAxis, trendIsDue, withGaps } from "./trend.js";

/** Where there are more readings than points, a point keeps the worst of its stretch, and no reading is worst. */
function thinned(readings) {
  const stretch = Math.ceil(readings.length / TREND_POINTS);
  const worse = (a, b) => ((b.snr_db ?? -Infinity) < (a.snr_db ?? -Infinity) ? b : a);
  return readings.flatMap((_, index) => {
    const part = index % stretch ? [] : readings.slice(index, index + stretch);
    return part.length ? [{ ...part.reduce(worse), time: part.at(-1).time }] : [];
  });
}

const fact = (label, value) => h("div", {}, h("dt", {}, label), h("dd", { title: value }, value));

export class Details {
  #path = null;
  #readings = [];
  #load;

  constructor(onError) {
    this.#load = coalesced(async () => {
      const id = this.#path?.id;
      if (!id) return;
      const limit = byId("readings-shown").value;
      const { readings } = await get(`${lightpathUrl(id)}/readings?limit=${limit}`).catch((error) => {
        if (error.status !== 404) throw error;
        return { readings: [] }; // it was removed before its first reading
      });
      if (id === this.#path?.id) this.#readings = thinned(readings);
      this.#drawChart();
    }, onError);
    const actions = { "open-edit": editLightpath, "open-sweep": sweep, "open-remove": removeLightpath };
    for (const [id, action] of Object.entries(actions)) byId(id).onclick = () => action(this.#path);
    byId("readings-shown").onchange = this.#load;
    new ResizeObserver(() => this.#drawChart()).observe(byId("snr-trend"));
  }

  /** Without a selection it stays with the lightpath that it has, or else takes the first. */
  show(lightpaths, selected, measuredAt) {
    const path = lightpaths.find(({ id }) => id === (selected ?? this.#path?.id)) ?? lightpaths[0];
    if (path?.id !== this.#path?.id) this.#readings = [];
    this.#path = path;
    byId("details-actions").hidden = byId("details-chart").hidden = !path;
    render(byId("details-title"), path ? [path.id, pill(path.state)] : "Lightpath");
    render(
      byId("details-facts"),
      path && [
        fact("Route", routeText(path)),
        fact("Mode", path.mode),
        fact("Frequency", thz(path.center_thz)),
        fact("Launch power", `${fixed(path.power_dbm)} dBm`),
        fact("Margin", `${fixed(path.margin_db)} dB`),
      ],
    );
    render(byId("details-snr"), path && `SNR ${fixed(path.snr_db)} dB`);
    render(
      byId("details-readings"),
      path?.readings.map((reading) => h("div", {}, readingText(reading))),
    );
    this.#drawChart();
    if (trendIsDue(this.#readings, measuredAt)) this.#load();
  }

  #drawChart() {
    if (!this.#path) return render(byId("snr-trend"), empty("Once a lightpath is lit, its SNR shows here."));
    const broken = withGaps(this.#readings);
    const of = (value) => broken.map((point) => [point.time, point.snr_db == null ? null : value(point)]);
    const tip = (point) => [
      clock(point.time),
      point.snr_db == null ? "No reading" : `SNR ${fixed(point.snr_db)} dB, margin ${fixed(point.margin_db)} dB`,
      point.settling && "Still settling",
    ];
    // The threshold is that of the mode which ran at the time.
    const threshold = (point) => (point.margin_db == null ? null : point.snr_db - point.margin_db);
    const element = byId("snr-trend");
    lineChart(
      element,
      { ...timeAxis(this.#readings, element), label: "SNR over time", yUnit: "dB", including: [] },
      [
        { name: "guard", points: of(threshold), steps: true },
        { name: "throughput", points: of((point) => (point.settling ? null : point.snr_db)) },
        { name: "unseen", points: of((point) => point.snr_db) },
      ],
      (x, y, edges) => [
        this.#readings
          .filter((point) => point.settling && point.snr_db != null)
          .map((point) => h("circle.unsettled", { cx: x(point.time), cy: y(point.snr_db), r: 2.5 })),
        probes(this.#readings, tip)(x, y, edges),
      ],
    );
  }
}
