// The forms that add, edit and remove one lightpath.

import { h } from "../draw/dom.js";
import { routeText } from "../draw/format.js";
import { get } from "./api.js";
import { ask, askUntilDone, conversation, runJob, waitFor } from "./dialog.js";
import { check, choice, fields, input, number, text } from "./fields.js";

const AUTOMATIC = ["", "automatic"];
const OPTIONAL = { required: false, placeholder: "automatic" };

export const lightpathUrl = (id) => `lightpaths/${encodeURIComponent(id)}`;
export const forceField = () => check("Force: go ahead even below its own threshold", "force");

/** The network, and by node the ports that no lightpath uses. */
export async function equipment(title) {
  const [network, { lightpaths }] = await waitFor(title, Promise.all([get("network"), get("lightpaths")]));
  const used = new Set(lightpaths.flatMap((path) => path.ports ?? []));
  const unused = (node) => (node.ports ?? []).flatMap((group) => group.names ?? []).filter((name) => !used.has(name));
  return { network, freePorts: new Map(network.nodes.map((node) => [node.name, unused(node)])) };
}

/** The ends that a form starts with: neighbours with free ports, or else any two nodes with some. */
export function likelyEnds({ network, freePorts }) {
  const isFree = (name) => freePorts.get(name).length > 0;
  const link = network.links.find(({ a, b }) => isFree(a) && isFree(b));
  const names = [...freePorts.keys()].sort((a, b) => isFree(b) - isFree(a));
  return link ? [link.a, link.b] : names.slice(0, 2);
}

const modeOptions = (network) => network.modes.map((mode) => [mode.id, `${mode.id} (${mode.width_ghz} GHz)`]);

const lightFields = (path, more) => [
  number("Frequency, THz", "thz", path?.center_thz, 150, 250, more),
  number("Launch power, dBm", "dbm", path?.power_dbm, -45, 30, more),
];

/** The chosen nodes to pass through, in order. */
const viaOf = (values) => Object.keys(values).flatMap((name) => (name.startsWith("via") ? [values[name]] : []));

function additionForm({ network, freePorts }, ends, values) {
  const names = [...freePorts.keys()];
  const [a, b] = [values.a ?? ends[0], values.b ?? ends[1]];
  const stops = Object.keys(values).filter((name) => name.startsWith("via"));
  const viaFields = stops.length ? +stops.at(-1).slice("via".length) + 2 : 1; // always one more to fill in
  return [
    text("Only its ends are needed: the rest is chosen for you. Nothing that is running is changed."),
    fields(
      choice("From", "a", names, ends[0]),
      choice("To", "b", names, ends[1]),
      input("Name", "name", { placeholder: "automatic", maxlength: 200 }),
      choice("Mode", "mode", [AUTOMATIC, ...modeOptions(network)]),
      lightFields(null, OPTIONAL),
      choice(`Port at ${a}`, "port_a", [AUTOMATIC, ...freePorts.get(a)]),
      choice(`Port at ${b}`, "port_b", [AUTOMATIC, ...freePorts.get(b)]),
      Array.from({ length: viaFields }, (_, index) =>
        choice(index ? "Then via" : "Via", `via${index}`, [AUTOMATIC, ...names]),
      ),
    ),
    forceField(),
  ];
}

/** `onLit` is told the new lightpath's id. */
export const addLightpath = conversation(async (onLit) => {
  const lab = await equipment("Add a lightpath");
  const ends = likelyEnds(lab);
  const job = await askUntilDone(
    "Add a lightpath",
    (values) => additionForm(lab, ends, values),
    "Light it",
    (values) => {
      const { a, b, name, mode, thz, dbm, force } = values;
      const ports = [values.port_a, values.port_b].filter(Boolean);
      const order = { a, b, name, mode, thz, dbm, force, ports, via: viaOf(values) };
      return runJob("Lighting", "POST", "lightpaths", order);
    },
  );
  get(`jobs/${job.id}/result`).then(
    ({ lightpath }) => onLit(lightpath.id),
    () => null, // it is lit, even if the service had no room to store the result
  );
  return job;
});

export const editLightpath = conversation(async (path) => {
  const title = `Edit ${path.id}`;
  const network = await waitFor(title, get("network"));
  const now = { mode: path.mode, thz: path.center_thz, dbm: path.power_dbm };
  const form = [
    h("p", {}, `${routeText(path)}. A new mode or frequency interrupts its traffic.`),
    fields(choice("Mode", "mode", modeOptions(network), path.mode), h("span"), lightFields(path)),
    forceField(),
  ];
  return askUntilDone(title, form, "Change it", ({ force, ...wanted }) => {
    const edits = Object.entries(wanted).filter(([name, value]) => value !== now[name]);
    if (!edits.length) throw new Error("Give it another mode, frequency or power.");
    return runJob("Changing", "PATCH", lightpathUrl(path.id), { ...Object.fromEntries(edits), force });
  });
});

export const removeLightpath = conversation(async (path) => {
  await ask(`Remove ${path.id}`, text(`This switches off its light on ${routeText(path)}.`), "Remove", {
    danger: true,
  });
  return runJob("Removing", "DELETE", lightpathUrl(path.id));
});
