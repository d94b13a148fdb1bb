// One link's channels, by SNR or by power, and every link's spectrum at a glance.

import { h, pressable, render } from "./dom.js";
import { fixed, lightpathTip, percent, shorten, thz } from "./format.js";
import { linkTip } from "./map.js";
import { extent, plot, round1, scale } from "./plot.js";

const LONGEST_LABEL = 24;
const NARROWEST_LABELLED = 24;
const CLOSE_UP_SURROUND_THZ = 0.2;

/** Both charts start their frequency axis here. */
const labelWidth = (map) => 14 + 6 * Math.min(LONGEST_LABEL, Math.max(7, ...map.links.map(({ id }) => id.length)));

const edgesThz = (channel) => [-1, 1].map((side) => channel.center_thz + (side * channel.width_ghz) / 2000);

/** Where a range of frequencies lies, within the band and with a gap left between neighbours. */
function across(x, band, range) {
  const [from, to] = range.map((thz) => x(Math.min(Math.max(thz, band[0]), band[1])));
  const gap = Math.min(5, (to - from) / 7);
  return { x: round1(from + gap / 2), width: round1(to - from - gap) };
}

function notOurs(link, x, band, y, height) {
  return [
    link.blocked_thz.map((range) =>
      h("rect.blocked", { ...across(x, band, range), y, height, tip: () => ["Blocked"] }),
    ),
    link.foreign_channels.map((channel) =>
      h("rect.foreign", {
        ...across(x, band, edgesThz(channel)),
        y,
        height,
        tip: () => ["Foreign channel", channel.id, `${channel.width_ghz} GHz at ${thz(channel.center_thz)}`],
      }),
    ),
  ];
}

export function lightpathsByLink(map, lightpaths) {
  const byLink = new Map(map.links.map((link) => [link.id, []]));
  for (const path of lightpaths) for (const id of path.links) byLink.get(id)?.push(path);
  return byLink;
}

/** The part of the band that holds every channel, if that is under half of it. A lab's few are slivers otherwise. */
export function closeUp(map, lightpaths) {
  const edges = [...lightpaths, ...map.links.flatMap((link) => link.foreign_channels)].flatMap(edgesThz);
  if (!edges.length) return null;
  const [first, last] = map.band_thz;
  const low = Math.max(first, edges.reduce((a, b) => Math.min(a, b)) - CLOSE_UP_SURROUND_THZ);
  const high = Math.min(last, edges.reduce((a, b) => Math.max(a, b)) + CLOSE_UP_SURROUND_THZ);
  return low < high && high - low < (last - first) / 2 ? [low, high] : null;
}

/** What a bar shows: its `level`, the `limit` that is drawn across it, and the axis where no channel gives one. */
export const SPECTRUM_VIEWS = {
  SNR: { unit: "SNR, dB", dark: [0, 20], level: (path) => path.snr_db, limit: (path) => path.threshold_db },
  Power: {
    unit: "dBm",
    dark: [-10, 5],
    level: (path, link) => (path.power_dbm == null ? null : path.power_dbm + link.launch_offset_db),
    limit: () => null,
  },
};

export function drawSpectrum(element, map, link, lightpaths, { view, selected, onSelect }) {
  const levels = lightpaths.flatMap((path) => [view.level(path, link), view.limit(path)]).filter((db) => db != null);
  const yRange = extent(levels.length ? [Math.min(...levels) - 2, Math.max(...levels) + 0.3] : view.dark);
  const axes = { label: `Spectrum of ${link.id}`, x: map.band_thz, y: yRange, yUnit: view.unit, left: labelWidth(map) };
  plot(element, { ...axes, xText: thz }, (x, y, { top, bottom }) => [
    notOurs(link, x, map.band_thz, top, bottom - top),
    lightpaths.map((path) => {
      const place = across(x, map.band_thz, edgesThz(path));
      const [db, limitDb] = [view.level(path, link), view.limit(path)];
      const limit = limitDb == null ? null : y(limitDb);
      const level = db == null ? (limit ?? top) : y(db);
      const marks = [path.colour, path.id === selected && "selected", db == null && "unread"];
      const power = SPECTRUM_VIEWS.Power.level(path, link);
      const tip = () => [...lightpathTip(path), link.launch_offset_db && `Into ${link.id}: ${fixed(power)} dBm`];
      return h(
        "g.channel",
        { class: marks.filter(Boolean).join(" "), tip, onclick: () => onSelect(path.id) },
        h("rect.body", { ...place, y: level, height: round1(bottom - level) }),
        limit == null
          ? db != null && h("rect.level", { ...place, y: level, height: 3 })
          : [
              h("rect.margin", { ...place, y: Math.min(level, limit), height: round1(Math.abs(limit - level)) }),
              h("rect.threshold", { ...place, y: round1(limit - 0.75), height: 1.5 }),
            ],
        db != null &&
          place.width >= NARROWEST_LABELLED &&
          h("text.middle", { x: place.x + place.width / 2, y: Math.min(level, limit ?? level) - 4 }, fixed(db, 1)),
      );
    }),
  ]);
}

/** A link's channels of one colour are one path, which keeps thousands of them quick. */
export function drawStrips(element, map, byLink, { selected, onSelect }) {
  const [left, width] = [labelWidth(map), element.clientWidth];
  const pitch = Math.max(12, Math.min(26, Math.floor(element.clientHeight / map.links.length)));
  const height = pitch - (pitch > 18 ? 7 : 3);
  if (width - 14 <= left) return render(element);
  const x = scale(map.band_thz, [left, width - 14]);
  render(
    element,
    h(
      "svg",
      { width, height: pitch * map.links.length, role: "group", "aria-label": "All links" },
      map.links.map((link, index) => {
        const shapes = new Map();
        for (const path of byLink.get(link.id)) {
          const place = across(x, map.band_thz, edgesThz(path));
          const shape = `M${place.x} 0h${place.width}v${height}h${-place.width}z`;
          shapes.set(path.colour, (shapes.get(path.colour) ?? "") + shape);
        }
        const attributes = {
          class: link.id === selected && "selected",
          transform: `translate(0,${index * pitch + 1})`,
          tip: () => linkTip(link),
          ...pressable(`${link.id}, ${percent(link.fill)} lit`, () => onSelect(link.id)),
        };
        return h(
          "g.strip",
          attributes,
          h("text.end", { x: left - 8, y: height / 2 + 3.5, class: link.health }, shorten(link.id, LONGEST_LABEL)),
          h("rect.band", { x: left, width: width - 14 - left, height, rx: 2 }),
          notOurs(link, x, map.band_thz, 0, height),
          [...shapes].map(([name, d]) => h("path", { class: name, d })),
        );
      }),
    ),
  );
}
