// The top of the page: how fresh the data is, what is wrong, what is under way, and the main figures.

import { byId, h, render } from "../draw/dom.js";
import { clock, count, figure, inTbps, matrixFigure, pictureFigures, pill, tbps } from "../draw/format.js";
import * as actions from "./actions.js";
import { mendFibres } from "./fibres.js";

const NAMES_SHOWN = 6;

export function isStale({ status, lost, error, heardAt }) {
  return Boolean(lost || error || !status || status.stale || Date.now() - heardAt > status.stale_after_s * 1000);
}

const some = (names, separator = ", ") =>
  names.slice(0, NAMES_SHOWN).join(separator) +
  (names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "");

function banner(state, text, label, onclick, id) {
  return h(
    "div.banner",
    { class: state },
    h("span", {}, text),
    label && h("button.button.small.writes", { id, onclick }, label),
  );
}

function staleText({ status, lost, error }) {
  const since = status?.measured_at ? ` The last readings are from ${clock(status.measured_at)}.` : "";
  const cause = lost ? "the service does not answer" : (error ?? status?.problem ?? "no new readings have come");
  return `This data is stale: ${cause}.${since}`;
}

function banners(live) {
  const { failed_links: cut = [], unreachable_devices: down = [], drift = [] } = live.status ?? {};
  return [
    isStale(live) && banner("thin", staleText(live)),
    cut.length > 0 &&
      banner("cut", `Fibre cut on ${some(cut)}.`, "Restore…", () => actions.restore(cut), "open-restore"),
    live.cutFibres.length > 0 &&
      banner(
        "emulated",
        `Cut in the emulator: ${some(live.cutFibres)}.`,
        "Mend",
        () => mendFibres(live.cutFibres),
        "mend",
      ),
    down.length > 0 && banner("failing", `No answer from ${some(down)}.`),
    drift.length > 0 && banner("thin", `The devices differ from what was applied: ${some(drift, "; ")}`),
    [...live.jobs.values()].map((job) =>
      banner("busy", `Job ${job.id}, ${job.kind}, by ${job.actor}: ${job.progress.at(-1) ?? job.state}`, "Cancel", () =>
        actions.cancel(job),
      ),
    ),
  ];
}

function figures({ status, picture }) {
  const down = status.unreachable_devices.length;
  const known = !status.stale;
  const { capacity_gbps: capacity, working_capacity_gbps: working, settling_capacity_gbps: settling } = status;
  const onlySettling = settling > 0 && working + settling > capacity - 0.01;
  const noteAndState = (part, whole, otherwise) => {
    if (part > whole - 0.01) return [otherwise];
    if (onlySettling) return [`of ${tbps(whole)}; the rest is settling`, "settling"];
    return [`of ${tbps(whole)} provisioned`, known && "failing"];
  };
  return [
    figure(
      "Capacity",
      known ? inTbps(working) : ["–"],
      ...noteAndState(working, capacity, capacity ? "lit and working" : "nothing is lit"),
    ),
    matrixFigure(
      known && (status.working_gbps || !status.throughput_gbps) ? status.working_gbps : null,
      status.lightpaths,
      ...noteAndState(status.working_gbps, status.throughput_gbps, "its throughput"),
    ),
    picture && pictureFigures(picture),
    figure(
      "Devices",
      [known ? String(status.devices - down) : "–", `of ${status.devices}`],
      down ? `${count(down, "device")} silent` : known ? "all answer" : "not known",
      down && "failing",
    ),
  ];
}

export function drawOverview(live) {
  const stale = isStale(live);
  document.body.classList.toggle("stale", stale);
  byId("explorer").hidden = !live.picture;
  render(byId("freshness"), stale ? pill("thin", live.lost ? "disconnected" : "stale") : pill("ok", "live"));
  render(byId("banners"), banners(live));
  if (!live.status) return;
  document.title = `${live.status.network ?? "Waiting for devices"} · Tightwave`;
  render(byId("name"), live.status.network ?? "Waiting for devices");
  render(byId("figures"), figures(live));
}
