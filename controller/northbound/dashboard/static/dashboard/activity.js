// The lists behind the tabs: events, history, sweeps, services and devices.

import { entry } from "../draw/decisions.js";
import { byId, h, render } from "../draw/dom.js";
import { clock, count, pill, rate } from "../draw/format.js";
import * as actions from "./actions.js";
import { coalesced, get } from "./api.js";
import { hasPoints, showSweep } from "./sweep.js";

const button = (label, onclick) => h("button.button.small.writes", { onclick }, label);

function eventMark({ kind, details }) {
  if (kind === "alarm") return details.raised ? pill("failing", "alarm") : pill("ok", "cleared");
  return details.state === "failed" ? pill("failing", "failed") : pill(kind === "decision" ? "busy" : "idle", kind);
}

/** A sweep is meant to end undone. */
function revisionMark({ action, outcome }) {
  if (action === "scan" && outcome === "undone") return pill("idle", "put back");
  return pill(outcome === "applied" ? "idle" : "thin", outcome);
}

const TABS = {
  events: {
    path: "events?limit=60",
    entries: ({ events }) =>
      events.map((event) => entry(eventMark(event), event.message, `${clock(event.time)} · ${event.actor}`)),
  },
  history: {
    path: "history?limit=60",
    entries({ revisions }) {
      const running = revisions.find(({ outcome }) => outcome === "applied");
      // The steps within a run of tuning include probes and rejected ones, so only its last is offered.
      const endsRun = (revision) =>
        revision === revisions.find(({ run, outcome }) => run === revision.run && outcome === "applied");
      return revisions.map((revision) =>
        entry(
          revision === running ? pill("ok", "running") : revisionMark(revision),
          `${revision.id}. ${revision.action}: ${revision.changes?.join("\n") || revision.summary}`,
          `${actions.revisionSize(revision)} · ${clock(revision.time)} · ${revision.actor}`,
          revision !== running && endsRun(revision) && button("Return…", () => actions.rollback(revision)),
        ),
      );
    },
  },
  sweeps: {
    path: "jobs?limit=200",
    entries: ({ jobs }) =>
      jobs
        .filter((job) => job.kind === "scan" && job.finished_at && hasPoints(job))
        .map((job) =>
          entry(
            pill(job.state === "done" ? "ok" : "thin", job.state),
            job.summary?.split("\n")[0] ?? job.request.name,
            `${clock(job.finished_at)} · ${job.actor}`,
            h("button.button.small", { onclick: () => showSweep(job) }, "Plot…"),
          ),
        ),
  },
  services: {
    path: "services",
    entries: ({ services }) =>
      services.map((service) =>
        entry(
          service.state === "down"
            ? pill("failing", "down")
            : pill(service.state === "degraded" ? "thin" : "busy", rate(service.provisioned_gbps)),
          service.name,
          `${rate(service.gbps)} asked, ${service.a} – ${service.b} · ${count(service.lightpaths.length, "lightpath")} · ${service.actor}`,
          button("Release…", () => actions.release(service)),
        ),
      ),
  },
  devices: {
    path: "devices",
    entries: ({ devices }) =>
      devices.map((device) =>
        entry(
          device.reachable == null
            ? pill("idle", "not known")
            : device.reachable
              ? pill("ok", "up")
              : pill("failing", "down"),
          device.name,
          device.problem ??
            [device.node, device.dialect, device.model, `${device.host}:${device.port}`].filter(Boolean).join(" · "),
        ),
      ),
  },
};

export class Activity {
  #tab = "events";
  #load;

  constructor(onError) {
    this.#load = coalesced(async () => {
      const { path, entries } = TABS[this.#tab];
      const items = entries(await get(path));
      render(byId("activity"), items.length ? items : h("li.empty", {}, "None."));
    }, onError);
    this.#choose(this.#tab);
  }

  /** Load the open tab again; with a name, only if that one is open. */
  refresh(name = this.#tab) {
    if (name === this.#tab) this.#load();
  }

  #choose(chosen) {
    this.#tab = chosen;
    render(
      byId("tabs"),
      Object.keys(TABS).map((name) => {
        const attributes = { id: `tab-${name}`, role: "tab", "aria-selected": String(name === chosen) };
        return h("button", { ...attributes, onclick: () => this.#choose(name) }, name[0].toUpperCase() + name.slice(1));
      }),
    );
    this.#load();
  }
}
