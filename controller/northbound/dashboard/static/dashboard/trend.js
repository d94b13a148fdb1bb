// Capacity and margin over time.

import { byId, h } from "../draw/dom.js";
import { clock, fixed, rate } from "../draw/format.js";
import { lineChart, round1, ticks } from "../draw/plot.js";

export const TREND_POINTS = 200;

const STEPS_S = [5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10800, 21600, 43200, 86400, 172800];
const TICK_WIDTH = 90;
const GAP_FACTOR = 8;
const SHORTEST_GAP_S = 30;

/** A long trend is costly to thin out, and changes only once it is a whole point behind. */
export function trendIsDue(points, measuredAt) {
  return !points.length || measuredAt - points.at(-1).time >= (points.at(-1).time - points[0].time) / TREND_POINTS;
}

export function timeAxis(points, element) {
  const last = points.at(-1)?.time ?? 0;
  const x = [Math.min(points[0]?.time ?? 0, last - 10), last];
  const most = Math.min(5, element.clientWidth / TICK_WIDTH);
  const step = STEPS_S.find((seconds) => (x[1] - x[0]) / seconds <= most) ?? STEPS_S.at(-1);
  const offset = new Date(last * 1000).getTimezoneOffset() * 60;
  const xText = (seconds) => {
    const text = new Date(seconds * 1000).toLocaleString("sv");
    return step >= 86400 ? text.slice(5, 10) : text.slice(11, step < 60 ? 19 : 16);
  };
  return {
    x,
    xText,
    xTicks: ticks(
      x.map((time) => time - offset),
      0,
      step,
    ).map((time) => time + offset),
  };
}

/** A stretch in which nothing was measured stays empty. */
export function withGaps(points) {
  const intervals = points.slice(1).map((point, index) => point.time - points[index].time);
  const longest = Math.max(SHORTEST_GAP_S, GAP_FACTOR * [...intervals].sort((a, b) => a - b)[intervals.length >> 1]);
  return points.flatMap((point, index) => (intervals[index] > longest ? [point, { time: point.time }] : [point]));
}

/** A strip over each point, which shows its tip. */
export const probes =
  (points, tip) =>
  (x, y, { top, bottom }) =>
    points.slice(1).map((point, index) => {
      const from = x(points[index].time);
      const width = Math.max(0, round1(x(point.time) - from)); // the service's clock may have been put back
      return h("rect.probe", { x: from, width, y: top, height: bottom - top, tip: () => tip(point) });
    });

const pointTip = (point) => [
  clock(point.time),
  point.capacity_gbps != null && `${rate(point.working_capacity_gbps)} working of ${rate(point.capacity_gbps)}`,
  point.settling_capacity_gbps && `${rate(point.settling_capacity_gbps)} settling`,
  point.throughput_gbps && `Traffic matrix: ${rate(point.working_gbps)} of ${rate(point.throughput_gbps)}`,
  `Margin: least ${fixed(point.least_margin_db)} dB, median ${fixed(point.median_margin_db)} dB`,
];

export function drawTrend(points) {
  const [axis, broken] = [timeAxis(points, byId("margin-trend")), withGaps(points)];
  const of = (key, unit = 1) => broken.map((point) => [point.time, point[key] == null ? null : point[key] / unit]);
  const withSettling = of("working_capacity_gbps", 1000).map(([time, tbps], index) => [
    time,
    tbps == null ? null : tbps + broken[index].settling_capacity_gbps / 1000,
  ]);
  lineChart(
    byId("capacity-trend"),
    { ...axis, label: "Capacity over time", yUnit: "Tb/s" },
    [
      { name: "idle", points: of("capacity_gbps", 1000), steps: true },
      { name: "lit", points: withSettling, steps: true, area: true },
      { name: "throughput", points: of("working_capacity_gbps", 1000), steps: true, area: true },
    ],
    probes(points, pointTip),
  );
  lineChart(
    byId("margin-trend"),
    { ...axis, label: "Margin over time", yUnit: "dB" },
    [
      { name: "median", points: of("median_margin_db") },
      { name: "least", points: of("least_margin_db"), area: true },
    ],
    probes(points, pointTip),
  );
}
