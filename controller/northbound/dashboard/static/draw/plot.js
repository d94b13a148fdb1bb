// Scales, axes and line charts.

import { h, render } from "./dom.js";
import { empty } from "./format.js";

export const round1 = (value) => Math.round(value * 10) / 10;

export const signed = (value) => String(value).replace("-", "−");

export function scale([low, high], [from, to]) {
  return (value) => round1(from + ((value - low) / (high - low || 1)) * (to - from));
}

function niceStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => span / step <= most + 1e-9);
}

export function ticks([low, high], most, step = niceStep(high - low || 1, most)) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => +((first + index) * step).toFixed(6));
}

/** A range of round numbers that holds these values. */
export function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = Math.max(
    values.reduce((a, b) => Math.max(a, b)),
    low + 0.5,
  );
  const step = niceStep(high - low, 5);
  return [Math.floor(low / step) * step, Math.ceil(high / step + 1e-6) * step];
}

/** Axes that fill an element. `draw` gets both scales and the plot's edges, and gives the marks. */
export function plot(element, { label, x: xRange, y: yRange, xTicks, xText = signed, yUnit, left = 42 }, draw) {
  const [width, height] = [element.clientWidth, element.clientHeight];
  const edges = { left, right: width - 14, top: 20, bottom: height - 22 };
  if (edges.right <= edges.left || edges.bottom <= edges.top) return render(element); // hidden, or squeezed
  const x = scale(xRange, [edges.left, edges.right]);
  const y = scale(yRange, [edges.bottom, edges.top]);
  render(
    element,
    h(
      "svg",
      { width, height, role: "img", "aria-label": label },
      h(
        "g.axis",
        {},
        ticks(yRange, Math.max(2, height / 34)).map((value) => [
          h("line", { x1: edges.left, x2: edges.right, y1: y(value), y2: y(value) }),
          h("text.end", { x: edges.left - 8, y: y(value) + 4 }, signed(value)),
        ]),
        (xTicks ?? ticks(xRange, Math.max(2, width / 90))).map((value) =>
          h("text.middle", { x: Math.min(x(value), width - 26), y: height - 5 }, xText(value)),
        ),
        h("text.end", { x: edges.left - 8, y: 9 }, yUnit),
      ),
      h("g", {}, draw(x, y, edges)),
    ),
  );
}

/**
 * Each series has a `name`, which is its class, and `points` of [x, y]. A y of null breaks the line.
 * `steps` holds each value until the next, and `area` fills below it. The y axis also holds the values `including`.
 */
export function lineChart(element, { including = [0], ...axes }, series, extra = () => null) {
  const values = series.flatMap(({ points }) => points.map(([, value]) => value)).filter((value) => value != null);
  if (!values.length) return render(element, empty("Nothing to show yet."));
  plot(element, { ...axes, y: extent([...including, ...values]) }, (x, y, edges) => [
    series.map(({ name, points, steps, area }) =>
      unbroken(points).map((run) => {
        const moves = run.map(([at, value]) => (steps ? `H${x(at)}V${y(value)}` : `L${x(at)} ${y(value)}`));
        const line = `M${x(run[0][0])} ${y(run[0][1])}${moves.join("")}`;
        return [
          area && h("path.area", { class: name, d: `${line}V${y(0)}H${x(run[0][0])}Z` }),
          h("path.line", { class: name, d: line }),
        ];
      }),
    ),
    extra(x, y, edges),
  ]);
}

function unbroken(points) {
  const runs = [[]];
  for (const point of points) {
    if (point[1] == null) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}
