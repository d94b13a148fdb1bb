// Sweeping a lightpath's power or frequency: the form, the plot that grows as it runs, and its rows as CSV.

import { byId, h } from "../draw/dom.js";
import { key } from "../draw/explorer.js";
import { fixed, thz } from "../draw/format.js";
import { lineChart, signed } from "../draw/plot.js";
import { coalesced, download, get } from "./api.js";
import { askUntilDone, button, conversation, followJob, outcomeOf, ranToItsEnd, showJob, waitFor } from "./dialog.js";
import { choice, fields, inFormWords, number, text } from "./fields.js";
import { forceField } from "./lightpaths.js";

const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** By the request's key: the keys of a point and of the best setting, and the range that the form starts with. */
const AXES = {
  dbm: {
    name: "Launch power",
    unit: "dBm",
    stepUnit: "dB",
    key: "power_dbm",
    best: "best_power_dbm",
    text: (dbm) => `${fixed(dbm, 1)} dBm`,
    range: (path) => [Math.floor(path.power_dbm) - 6, Math.floor(path.power_dbm) + 4, 1],
  },
  thz: {
    name: "Frequency",
    unit: "THz",
    stepUnit: "THz",
    key: "center_thz",
    best: "best_center_thz",
    text: thz,
    range: (path) => [+(path.center_thz - 0.1).toFixed(6), +(path.center_thz + 0.1).toFixed(6), 0.05],
  },
};

const axisOf = (order) => (order.dbm ? "dbm" : "thz");

function sweepForm(path, { axis = "dbm" }) {
  const { unit, stepUnit, range } = AXES[axis];
  const [low, high, step] = range(path);
  const options = Object.entries(AXES).map(([value, { name }]) => [value, name]);
  return [
    text("It is measured at each step, and put back as it was at the end. Its traffic may be interrupted."),
    fields(choice("Sweep", "axis", options), number("Readings at each step", "samples", 3, 1, 1000, { step: 1 })),
    h(
      "div.fields.three",
      { key: axis }, // so that a power that was typed never becomes a frequency
      number(`From, ${unit}`, "low", low),
      number(`To, ${unit}`, "high", high),
      number(`Step, ${stepUnit}`, "step", step, 0.001),
    ),
    forceField(),
  ];
}

const plotPlace = (axis) => [
  h("div.legend", {}, key("throughput", "measured"), key("median", "model"), key("threshold", "threshold")),
  h("div.canvas", { id: "sweep-plot" }),
  h("p.detail.axis-name", {}, `${AXES[axis].name}, ${AXES[axis].unit}`),
];

const pointTip = (point) => [
  `${fixed(point.power_dbm)} dBm at ${thz(point.center_thz)}`,
  `Measured ${fixed(point.snr_db)} dB${point.spread_db == null ? "" : ` ± ${fixed(point.spread_db)}`}`,
  `Model ${fixed(point.model_snr_db)} dB`,
];

function drawSweep(order, result) {
  const axis = axisOf(order);
  const { low, high, step } = order[axis];
  const [points, best] = [result.points, result[AXES[axis].best]];
  const at = (point) => point[AXES[axis].key];
  const ordered = [...points].sort((a, b) => at(a) - at(b));
  const of = (name) => ordered.map((point) => [at(point), point[name]]);
  const range = [low - step / 2, high + step / 2];
  const threshold = range.map((edge) => [edge, points.find((point) => point.threshold_db != null)?.threshold_db]);
  const bestMark = (x, { left, right, top, bottom }) => [
    h("path.line.best", { d: `M${x(best)} ${top}V${bottom}` }),
    h(
      "text.best",
      { class: x(best) > (left + right) / 2 && "end", x: x(best), y: top - 6 },
      `best ${AXES[axis].text(best)}`,
    ),
  ];
  lineChart(
    byId("sweep-plot"),
    { label: "Measured against modelled SNR", x: range, xText: signed, yUnit: "SNR, dB", left: 54, including: [] },
    [
      { name: "guard", points: threshold },
      { name: "median", points: of("model_snr_db") },
      { name: "unseen", points: of("snr_db") },
    ],
    (x, y, edges) => [
      best != null && bestMark(x, edges),
      ordered
        .filter((point) => point.snr_db != null)
        .map((point) =>
          h("circle.step.throughput", { cx: x(at(point)), cy: y(point.snr_db), r: 5, tip: () => pointTip(point) }),
        ),
    ],
  );
}

/** The points that have no SNR, each with its reason. */
function unmeasured(axis, points) {
  const { key: setting, text: words } = AXES[axis];
  const lines = points
    .filter((point) => point.reason)
    .map((point) => `${words(point[setting])}, ${point.state}: ${inFormWords(point.reason)}`);
  return lines.length > 0 && h("pre.log", { id: "unmeasured", tabindex: 0 }, lines.join("\n"));
}

/** With the command line's columns, and no text that a spreadsheet would run as a formula. */
function csvOf(points) {
  const cell = (value) => {
    if (typeof value !== "string") return String(value ?? "");
    const safe = value.replace(FORMULA_START, "$1'");
    return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const rows = [Object.keys(points[0]), ...points.map(Object.values)];
  return new Blob(
    rows.map((row) => `${row.map(cell).join(",")}\n`),
    { type: "text/csv" },
  );
}

export const hasPoints = (job) => ranToItsEnd(job) || job.partial_results > 0;

/** Draws the points as they come, and gives the job once it has ended. One without any point is an error. */
async function runSweep(order) {
  let [latest, loaded, result] = [null, 0, { points: [] }];
  const loadPoints = coalesced(
    async () => {
      result = await get(`jobs/${latest.id}/partial-result`);
      showJob(latest);
    },
    () => null, // the end of the job brings them all
  );
  const onShown = (job) => {
    latest = job;
    drawSweep(order, result);
    if (job.partial_results === loaded) return;
    loaded = job.partial_results;
    loadPoints();
  };
  const above = () => plotPlace(axisOf(order));
  const job = await followJob(`Sweeping ${order.name}`, "POST", "jobs/scan", order, { above, onShown });
  if (!hasPoints(job)) throw new Error(job.error);
  return job;
}

/** The plot and the rows of a sweep that has ended, whoever started it. */
async function sweepOutcome(job) {
  const [order, axis] = [job.request, axisOf(job.request)];
  const loading = get(`jobs/${job.id}/${ranToItsEnd(job) ? "result" : "partial-result"}`);
  const result = await waitFor(`Sweep of ${order.name}`, loading);
  const { title, content } = outcomeOf(job);
  const save = () => download(csvOf(result.points), `${order.name}-sweep.csv`);
  return {
    title: `${title}: sweep of ${order.name}`,
    content: [plotPlace(axis), content, unmeasured(axis, result.points)],
    buttons: result.points.length > 0 && button("Download CSV", save, "save-csv"),
    onShown: () => drawSweep(order, result),
  };
}

export const showSweep = conversation(sweepOutcome);

export const sweep = conversation(async (path) => {
  const attempt = ({ axis, samples, force, ...range }) => {
    if (range.low > range.high) throw new Error("Give the lower end first.");
    return runSweep({ name: path.id, [axis]: range, samples, force });
  };
  return sweepOutcome(await askUntilDone(`Sweep ${path.id}`, (values) => sweepForm(path, values), "Sweep", attempt));
});
