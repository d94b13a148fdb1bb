// The closed loop's decisions, as a list.

import { h } from "./dom.js";
import { clock, fixed, pill, rate } from "./format.js";

export function decisionFacts({ time, details }) {
  return [
    details.round != null && `round ${details.round}`,
    details.throughput_gbps != null && `traffic matrix ${rate(details.throughput_gbps)}`,
    details.least_margin_db != null && `least margin ${fixed(details.least_margin_db)} dB`,
    time && clock(time),
  ]
    .filter(Boolean)
    .join(" · ");
}

export function entry(mark, text, facts, action) {
  return h("li", {}, mark, h("div", {}, h("div.text", {}, text), h("div.detail", {}, facts)), action);
}

export function decisionEntry(event) {
  const mark =
    event.details.accepted === false
      ? pill("thin", event.details.action ?? "rejected")
      : pill("ok", event.details.action ?? "accepted");
  return entry(mark, event.message, decisionFacts(event));
}
