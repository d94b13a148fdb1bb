// The report: a plan, and the run that led to it.

import { byId, enableTips, h, render } from "./draw/dom.js";
import { count, empty, lightpathTip, pictureFigures, planFigures, rate } from "./draw/format.js";
import { decisionEntry, decisionFacts } from "./draw/decisions.js";
import { Explorer, causeKeys } from "./draw/explorer.js";
import { extent, lineChart, plot, round1, ticks } from "./draw/plot.js";
import { CAUSES } from "./draw/table.js";

const report = JSON.parse(byId("data").textContent);
const { plan } = report;
const byMargin = [...report.lightpaths].sort((a, b) => (a.margin_db ?? -1e3) - (b.margin_db ?? -1e3));

/** The closed loop's decisions, or else the steps of the paper's margin loop. */
const run = report.decisions.length
  ? report.decisions
  : plan.trace.map((step, index) => ({
      message: `Margin ${+step.margin_reduction_db.toFixed(2)} dB below the worst case: ${count(step.lightpaths, "lightpath")}`,
      details: { ...step, round: index + 1 },
    }));

/** One bar for each lightpath, with the least margin first. */
function drawBars(element, label, yRange, yUnit, segments, extra = () => null) {
  if (!byMargin.length) return render(element, empty("No lightpaths."));
  const xRange = [0, byMargin.length];
  plot(element, { label, x: xRange, y: yRange, yUnit, xTicks: ticks(xRange, 6).filter(Number.isInteger) }, (x, y) => [
    byMargin.map((path, index) => {
      const pitch = x(index + 1) - x(index);
      const width = round1(pitch > 4 ? pitch - 1 : pitch + 0.4);
      return h(
        "g",
        { tip: () => lightpathTip(path) },
        segments(path).map(([name, from, to]) =>
          h("rect", { class: name, x: x(index), width, y: y(Math.max(from, to)), height: Math.abs(y(from) - y(to)) }),
        ),
      );
    }),
    extra(x, y),
  ]);
}

function drawMargins() {
  const yRange = extent([0, plan.guard_db ?? 0, ...byMargin.map((path) => path.margin_db ?? 0)]);
  const guard = (x, y) =>
    plan.guard_db > 0 && h("path.line.guard", { d: `M${x(0)} ${y(plan.guard_db)}H${x(byMargin.length)}` });
  const bar = (path) => [[path.colour, 0, path.margin_db ?? 0]];
  drawBars(byId("margins"), "Margin per lightpath", yRange, "dB", bar, guard);
}

function drawCauses() {
  drawBars(byId("noise"), "Noise by cause", [0, 100], "%", (path) => {
    let level = 0;
    return CAUSES.filter((cause) => path.predicted?.[cause]).map((cause) => [
      cause,
      level,
      (level += 100 * path.predicted[cause]),
    ]);
  });
}

function drawRun(element, label, yUnit, name, valueOf) {
  const points = run.map((event, index) => [index + 1, valueOf(event.details), event]).filter(([, y]) => y != null);
  const xRange = [0.5, run.length + 0.5];
  const axes = { label, x: xRange, yUnit, xTicks: ticks(xRange, 8).filter(Number.isInteger) };
  const kept = points.filter(([, , event]) => event.details.accepted !== false);
  lineChart(
    element,
    axes,
    [
      { name, points: kept },
      { name: "unseen", points },
    ],
    (x, y) =>
      points.map(([at, value, event]) =>
        h("circle.step", {
          class: event.details.accepted === false ? "thin" : name,
          cx: x(at),
          cy: y(value),
          r: 4,
          tip: () => [event.message, decisionFacts(event)],
        }),
      ),
  );
}

function drawCharts() {
  drawMargins();
  drawCauses();
  if (byId("run").hidden) return;
  const terabits = ({ throughput_gbps: gbps }) => (gbps == null ? null : gbps / 1000);
  drawRun(byId("run-throughput"), "Traffic-matrix throughput by decision", "Tb/s", "throughput", terabits);
  drawRun(byId("run-margin"), "Least margin by decision", "dB", "least", (details) => details.least_margin_db);
}

const remarks = [
  ...plan.unmet.map(
    (short) =>
      `${short.a} – ${short.b} gets ${rate(short.carried_gbps)} of ${rate(short.wanted_gbps)}: ${short.reason}`,
  ),
  ...plan.drift,
];
const measured = report.lightpaths.some((path) => path.readings.length);
render(
  byId("summary"),
  [
    count(report.map.nodes.length, "node"),
    count(report.map.links.length, "link"),
    plan.method && `method ${plan.method}`,
    plan.guard_db != null && `guard ${plan.guard_db} dB`,
    measured ? "measured SNR" : "predicted SNR",
  ]
    .filter(Boolean)
    .join(" · "),
);
render(byId("figures"), planFigures(plan, report.lightpaths, measured ? "working" : "planned"), pictureFigures(report));
render(
  byId("remarks"),
  remarks.map((text) => h("p.banner.thin", {}, text)),
);
render(byId("noise-legend"), causeKeys(report.lightpaths));
render(byId("decisions"), run.map(decisionEntry));
byId("run").hidden = !report.decisions.length && run.length < 2;
new Explorer(byId("explorer"), byId("lightpaths")).show(report);
drawCharts();
addEventListener("resize", drawCharts);
enableTips();
