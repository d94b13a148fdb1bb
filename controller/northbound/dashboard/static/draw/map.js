// The map: a link's bright core is as wide as its fill, and its colour is its health.

import { h, pressable, render } from "./dom.js";
import { STATE_WORDS, count, fixed, percent, shorten } from "./format.js";
import { round1 } from "./plot.js";

const MOST_LABELLED_LINKS = 14;
const PARALLEL_GAP = 34;
const CLEARANCE = 22;
const SMALLEST_SIZE = 110;

export function linkTip(link) {
  return [
    `${link.id}: ${STATE_WORDS[link.health]}`,
    `${+link.km.toFixed(1)} km, ${count(link.lightpaths, "lightpath")}, ${percent(link.fill)} lit`,
    link.least_margin_db != null && `Least margin ${fixed(link.least_margin_db)} dB`,
  ];
}

/** `route` holds the ids of links to pick out. */
export function drawMap(element, map, { selected, route, onSelect }) {
  const [width, height] = [element.clientWidth, element.clientHeight];
  if (width < SMALLEST_SIZE || height < SMALLEST_SIZE) return render(element);
  const crowded = map.nodes.length > 20;
  const initials = !crowded && map.nodes.every((node) => [...node.name].length <= 2);
  const places = placeNodes(map.nodes, width, height, initials ? [30, 26] : [52, 28]);
  const thickness = crowded ? 5 : map.links.length > MOST_LABELLED_LINKS ? 6 : 10;
  const curves = linkCurves(map.links, places);
  render(
    element,
    h(
      "svg",
      { width, height, role: "group", "aria-label": "Map" },
      map.links.map((link, index) => {
        const { d } = curves[index];
        const marks = [link.health, link.id === selected && "selected", route && !route.includes(link.id) && "faded"];
        const coreWidth = round1(Math.max(link.fill ? thickness / 4 : 1, thickness * link.fill));
        const choice = pressable(linkTip(link).filter(Boolean).join(". "), () => onSelect(link.id));
        return h(
          "g.link",
          { class: marks.filter(Boolean).join(" "), tip: () => linkTip(link), ...choice },
          h("path.halo", { d, "stroke-width": thickness + 9 }),
          h("path.duct", { d, "stroke-width": thickness }),
          h("path.core", { d, "stroke-width": link.health === "cut" ? 3 : coreWidth }),
        );
      }),
      map.links.map((link, index) => {
        const labelled = link.health === "cut" || link.id === selected || map.links.length <= MOST_LABELLED_LINKS;
        return (
          labelled &&
          h(
            "g.badge",
            { class: link.health, transform: `translate(${curves[index].middle})` },
            h("rect", { x: -21, y: -10, width: 42, height: 20, rx: 10 }),
            h("text.middle", { y: 4 }, link.health === "cut" ? "CUT" : percent(link.fill)),
          )
        );
      }),
      map.nodes.map(({ name }) => {
        const [x, y] = places.get(name);
        const radius = initials ? 15 : crowded ? 4 : 7;
        const labelY = initials ? 5 : y < height / 2 ? -radius - 6 : radius + 14;
        return h(
          "g.node",
          { class: crowded && "small", transform: `translate(${x},${y})`, tip: () => [name] },
          h("circle", { r: radius }),
          h("text.middle", { y: labelY, class: !initials && "outlined" }, shorten(name, 24)),
        );
      }),
    ),
  );
}

/** Stretches one direction by at most half, to use the room. */
function placeNodes(nodes, width, height, [padX, padY]) {
  const [spanX, spanY] = ["x", "y"].map((axis) => Math.max(...nodes.map((node) => node[axis])));
  const [roomX, roomY] = [(width - 2 * padX) / spanX, (height - 2 * padY) / spanY];
  const [scaleX, scaleY] = [Math.min(roomX, 1.5 * roomY), Math.min(roomY, 1.5 * roomX)];
  return new Map(
    nodes.map(({ name, x, y }) => [
      name,
      [round1(width / 2 + (x - spanX / 2) * scaleX), round1(height / 2 + (y - spanY / 2) * scaleY)],
    ]),
  );
}

/** How far a link's middle must bow so that it does not seem to end at a node that it only passes. */
function detour([x1, y1], [x2, y2], places) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  for (const [x, y] of places.values()) {
    const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / length ** 2;
    const beside = ((y - y1) * (x2 - x1) - (x - x1) * (y2 - y1)) / length;
    if (along > 0.15 && along < 0.85 && Math.abs(beside) < CLEARANCE) {
      return (beside - (beside < 0 ? -CLEARANCE : CLEARANCE)) / (4 * along * (1 - along));
    }
  }
  return 0;
}

/** Parallel fibres bow apart. */
function linkCurves(links, places) {
  const ends = (link) => [link.a, link.b].sort();
  const parallel = new Map();
  for (const link of links) {
    const key = JSON.stringify(ends(link));
    parallel.set(key, [...(parallel.get(key) ?? []), link]);
  }
  return links.map((link) => {
    const [[x1, y1], [x2, y2]] = ends(link).map((name) => places.get(name));
    const group = parallel.get(JSON.stringify(ends(link)));
    const apart = (group.indexOf(link) - (group.length - 1) / 2) * PARALLEL_GAP;
    const bow = (apart + detour([x1, y1], [x2, y2], places)) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const aside = (times) => [(x1 + x2) / 2 - (y2 - y1) * bow * times, (y1 + y2) / 2 + (x2 - x1) * bow * times];
    return { d: `M${x1} ${y1}Q${aside(2).map(round1)} ${x2} ${y2}`, middle: aside(1).map(round1) };
  });
}
