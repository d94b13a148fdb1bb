// Figures and words, as both pages write them.

import { h } from "./dom.js";

export const STATE_WORDS = {
  ok: "ok",
  thin: "thin margin",
  failing: "below threshold",
  dark: "dark",
  unknown: "no reading",
  settling: "settling",
  idle: "idle",
  cut: "cut",
};

export const fixed = (value, digits = 2) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const percent = (share) => `${Math.round(share * 100)}%`;
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const thz = (value) => `${+value.toFixed(6)} THz`;
export const routeText = (path) => path.route.join(" – ");
export const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** The headline figures are in Tb/s however small, as on the command line. */
export const inTbps = (gbps) => [String(+(gbps / 1000).toFixed(gbps < 1000 ? 4 : 2)), "Tb/s"];
export const tbps = (gbps) => inTbps(gbps).join(" ");
export const rate = (gbps) => (gbps >= 1000 ? tbps(gbps) : `${+gbps.toFixed(1)} Gb/s`);

export function clock(seconds) {
  const date = new Date(seconds * 1000);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString("sv")} `;
  return day + date.toLocaleTimeString("en-GB");
}

export const pill = (state, text = STATE_WORDS[state] ?? state) => h("span.pill", { class: state }, text);
export const empty = (text) => h("p.empty", {}, text);

export function figure(label, [value, unit], note, state) {
  return h(
    "div.figure",
    { class: state },
    h("span.label", {}, label),
    h("span.value", {}, value, unit && h("small", {}, ` ${unit}`)),
    h("span.note", {}, note),
  );
}

const capacityOf = (lightpaths) => 2 * lightpaths.reduce((sum, path) => sum + path.rate_gbps, 0);

/** The second figure: the largest multiple of the traffic matrix that the lightpaths can carry. */
export function matrixFigure(gbps, lightpaths, note, state) {
  const isNone = lightpaths > 0 && gbps === 0;
  const value = gbps == null || isNone ? ["–"] : inTbps(gbps);
  return figure("Traffic matrix", value, isNone ? "some pairs have no lightpath" : note, state);
}

/** The first two figures of a plan. Lightpaths that are not known to work do not count as capacity. */
export function planFigures({ throughput_gbps: gbps, upper_bound_gbps: bound }, lightpaths, verb) {
  const all = capacityOf(lightpaths);
  const working = capacityOf(lightpaths.filter((path) => ["ok", "thin"].includes(path.state)));
  const note = working < all ? `of ${tbps(all)} in all` : `${verb}, both ways`;
  const share = bound ? `${percent(gbps / bound)} of the bound, ${tbps(bound)}` : "its throughput";
  return [
    figure("Capacity", inTbps(working), note, working < all && "failing"),
    matrixFigure(gbps, lightpaths.length, share),
  ];
}

/** The figures that both pages show. */
export function pictureFigures({ map, lightpaths }) {
  const margins = lightpaths
    .filter((path) => path.state !== "settling")
    .map((path) => path.margin_db)
    .filter((db) => db != null)
    .sort((a, b) => a - b);
  const having = (state) => lightpaths.filter((path) => path.state === state).length;
  const troubles = ["dark", "failing", "thin", "unknown", "settling"].filter(having);
  const unread = lightpaths.length - margins.length;
  const fullest = map.links.reduce((a, b) => (b.fill > a.fill ? b : a));
  const meanFill = map.links.reduce((sum, link) => sum + link.fill, 0) / map.links.length;
  const troubleText = troubles.map((state) => `${having(state)} ${STATE_WORDS[state]}`).join(", ");
  const medianText = margins.length ? `median ${fixed(margins[margins.length >> 1])} dB` : "nothing is lit";
  return [
    figure(
      "Lightpaths",
      [lightpaths.length.toLocaleString("en")],
      troubleText || (lightpaths.length ? "all above threshold" : "nothing is lit"),
      troubles[0],
    ),
    figure(
      "Least margin",
      [fixed(margins[0]), "dB"],
      unread ? `${unread} without a ${having("settling") ? "settled " : ""}reading` : medianText,
      margins[0] < -0.005 ? "failing" : unread ? "unknown" : null,
    ),
    figure(
      "Spectrum lit",
      [String(Math.round(meanFill * 100)), "%"],
      fullest.fill ? `${percent(fullest.fill)} on ${fullest.id}` : count(map.links.length, "link"),
    ),
  ];
}

/** The figures that either receiver of a lightpath reports and that are not believed. */
export const distrusted = (path) => [...new Set(path.readings.flatMap((reading) => reading.distrusted ?? []))];

export function readingText(reading) {
  const spread = reading.spread_db == null ? "" : ` ± ${fixed(reading.spread_db)}`;
  const value = [
    reading.problem ?? `${fixed(reading.snr_db)}${spread} dB`,
    reading.settling && "settling",
    reading.saturated && "BER saturated",
    reading.input_power_dbm != null && `${fixed(reading.input_power_dbm, 1)} dBm received`,
  ]
    .filter(Boolean)
    .join(", ");
  const doubt = reading.distrusted?.length ? `; not believed: ${reading.distrusted.join(", ")}` : "";
  return `At ${reading.node}: ${value}${doubt}`;
}

export function lightpathTip(path) {
  const noise = path.predicted;
  return [
    `${path.id}: ${routeText(path)}`,
    `${path.mode} at ${thz(path.center_thz)}, launched at ${fixed(path.power_dbm)} dBm`,
    path.snr_db == null
      ? STATE_WORDS[path.state]
      : `SNR ${fixed(path.snr_db)} dB, threshold ${fixed(path.threshold_db)} dB, margin ${fixed(path.margin_db)} dB`,
    ...path.readings.map(readingText),
    noise &&
      `Model: ${fixed(noise.snr_db)} dB; ASE ${percent(noise.ase)}, NLI ${percent(noise.nli)}, ` +
        `${noise.roadm ? `ROADMs ${percent(noise.roadm)}, ` : ""}transceiver ${percent(noise.transceiver)}`,
    path.service ? `Service ${path.service}` : path.pinned && "Pinned",
  ];
}

const SHADES = 5;

/**
 * Gives each lightpath its `colour`, a class, and returns the range of spectral efficiency that the shades span.
 * Warm colours are kept for trouble.
 */
export function colourChannels(lightpaths) {
  const efficiencies = lightpaths.map((path) => path.rate_gbps / path.width_ghz);
  const [low, high] = [Math.min(...efficiencies), Math.max(...efficiencies)];
  lightpaths.forEach((path, index) => {
    const share = high > low ? (efficiencies[index] - low) / (high - low) : 0.5;
    path.colour = path.state === "ok" ? `dense${Math.round(share * (SHADES - 1))}` : path.state;
  });
  return [low, high];
}
