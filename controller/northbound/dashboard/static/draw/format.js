// Figures and words, as both pages write them.

import { h } from "./dom.js";

export const STATE_WORDS = {
  ok: "ok",
  thin: "thin margin",
  failing: "below threshold",
  dark: "dark",
  unknown: "no reading",
  idle: "idle",
  cut: "cut",
};

export const fixed = (value, digits = 2) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const percent = (share) => `${Math.round(share * 100)}%`;
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const routeText = (path) => path.route.join(" – ");
export const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** A number and its unit. */
export function rateParts(gbps) {
  return gbps >= 1000 ? [String(+(gbps / 1000).toFixed(2)), "Tb/s"] : [String(+gbps.toFixed(1)), "Gb/s"];
}
export const rate = (gbps) => rateParts(gbps).join(" ");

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

/** The figures that both pages show. */
export function pictureFigures({ map, lightpaths }) {
  const margins = lightpaths
    .map((path) => path.margin_db)
    .filter((db) => db != null)
    .sort((a, b) => a - b);
  const having = (state) => lightpaths.filter((path) => path.state === state).length;
  const troubles = ["dark", "failing", "thin", "unknown"].filter(having);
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
      unread ? `${unread} without a reading` : medianText,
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

function readingText(reading) {
  const value = reading.problem ?? `${fixed(reading.snr_db)} dB${reading.saturated ? ", BER saturated" : ""}`;
  const doubt = reading.distrusted?.length ? `; not believed: ${reading.distrusted.join(", ")}` : "";
  return `At ${reading.node}: ${value}${doubt}`;
}

export function lightpathTip(path) {
  const noise = path.predicted;
  return [
    `${path.id}: ${routeText(path)}`,
    `${path.mode} at ${fixed(path.center_thz, 5)} THz, ${fixed(path.psd_uw_per_ghz, 1)} µW/GHz`,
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
