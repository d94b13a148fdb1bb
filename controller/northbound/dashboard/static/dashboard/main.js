// Logs in, and keeps the page in step with the service.

import { decisionEntry } from "../draw/decisions.js";
import { byId, enableTips, h, render } from "../draw/dom.js";
import { Explorer } from "../draw/explorer.js";
import * as actions from "./actions.js";
import { Activity } from "./activity.js";
import { coalesced, follow, get, token } from "./api.js";
import { Details } from "./details.js";
import { showJob } from "./dialog.js";
import { cutFibre, cutFibres, isDemo } from "./fibres.js";
import { addLightpath } from "./lightpaths.js";
import { drawOverview, isStale } from "./overview.js";
import { TREND_POINTS, drawTrend, trendIsDue } from "./trend.js";

const DECISIONS_SHOWN = 40;

/** `heardAt` is when new readings last came, by this browser's clock, which may differ from the service's. */
const live = {
  status: null,
  picture: null,
  trend: [],
  decisions: [],
  jobs: new Map(),
  link: null,
  isDemo: null,
  cutFibres: [],
  heardAt: 0,
  lost: false,
  error: null,
};

function failed(error) {
  if (error?.status === 401) logOut();
  live.error = error?.message ?? null;
  drawOverview(live);
}

function logOut() {
  token.forget();
  location.reload();
}

function drawDecisions() {
  const none = h("li.empty", {}, "None yet. Tune the network, and each step appears here with its reason.");
  render(byId("decisions"), live.decisions.length ? live.decisions.map(decisionEntry) : none);
}

function noteJob(job) {
  if (job.finished_at) live.jobs.delete(job.id);
  else live.jobs.set(job.id, job);
  showJob(job);
}

function start(identity) {
  byId("login").hidden = true;
  byId("app").hidden = false;
  document.body.classList.toggle("read-only", identity.read_only);
  const details = new Details(failed);
  const explorer = new Explorer(byId("explorer"), byId("lightpaths"), (link, path) => {
    live.link = link.id;
    details.show(live.picture.lightpaths, path?.id, live.status.measured_at);
  });
  const activity = new Activity(failed);
  const loadPicture = coalesced(async () => {
    if (!live.status.network || document.hidden) return;
    const [map, { lightpaths }] = await Promise.all([get("map"), get("lightpaths")]);
    [live.picture, live.error] = [{ map, lightpaths }, null];
    drawOverview(live);
    explorer.show(live.picture);
  }, failed);
  const loadTrend = coalesced(async () => {
    live.trend = (await get(`trend?window_s=${byId("window").value}&points=${TREND_POINTS}`)).points;
    drawTrend(live.trend);
  }, failed);
  const loadDecisions = coalesced(async () => {
    live.decisions = (await get(`events?kind=decision&limit=${DECISIONS_SHOWN}`)).events;
    drawDecisions();
  }, failed);
  const loadJobs = coalesced(async () => {
    const { jobs } = await get("jobs?limit=200");
    live.jobs.clear();
    jobs.forEach(noteJob);
  }, failed);
  const loadCutFibres = coalesced(async () => {
    byId("open-cut").hidden = !(await (live.isDemo ??= isDemo()));
    if (!byId("open-cut").hidden) live.cutFibres = await cutFibres();
    drawOverview(live);
  }, failed);
  const listeners = {
    status(status) {
      if (status.measured_at !== live.status?.measured_at) live.heardAt = Date.now();
      live.status = status;
      loadPicture();
      if (trendIsDue(live.trend, status.measured_at)) loadTrend();
      activity.refresh("devices");
    },
    job: noteJob,
    event(event) {
      if (event.kind === "decision") loadDecisions();
      if ("cut" in event.details) loadCutFibres();
      activity.refresh();
    },
  };
  follow({
    onOpen() {
      live.lost = false;
      for (const load of [loadDecisions, loadJobs, loadCutFibres, () => activity.refresh()]) load();
    },
    onMessage(name, data) {
      listeners[name]?.(data);
      drawOverview(live);
    },
    onLost(error) {
      live.lost = true;
      failed(error);
    },
  });
  setInterval(() => isStale(live) && drawOverview(live), 1000);
  document.addEventListener("visibilitychange", () => live.status && listeners.status(live.status));
  addEventListener("resize", () => drawTrend(live.trend));
  byId("window").onchange = loadTrend;
  byId("open-plan").onclick = actions.plan;
  byId("open-tune").onclick = actions.tune;
  byId("open-upload").onclick = actions.uploadPlan;
  byId("open-lightpath").onclick = () => addLightpath((id) => explorer.select(id));
  byId("open-service").onclick = actions.addService;
  byId("open-cut").onclick = () => cutFibre(live.picture?.map.links.map(({ id }) => id) ?? [], live.link);
  byId("open-teardown").onclick = () => actions.teardown(live.status?.lightpaths ?? 0);
  byId("save-report").onclick = () => actions.saveReport().catch(failed);
  byId("log-out").onclick = logOut;
  enableTips();
}

async function logIn(given) {
  let identity;
  try {
    token.set(given);
    identity = await get("token");
  } catch (error) {
    byId("login").hidden = false;
    if (error.status === 401) token.forget();
    return render(
      byId("login-problem"),
      error.status === 401 ? "The service does not know this token." : error.message,
    );
  }
  if (byId("app").hidden) start(identity);
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  logIn(byId("token").value.trim());
};

// A link may carry the token after its #, which browsers do not send to any server.
const linked = /^#token=(.+)/.exec(location.hash)?.[1];
if (linked) history.replaceState(null, "", location.pathname);
if (linked ?? token.get()) logIn(linked ? decodeURIComponent(linked) : token.get());
else byId("login").hidden = false;
