// What a user can do from the dashboard. Nothing changes before they have confirmed it.

import { entry } from "../draw/decisions.js";
import { byId, h } from "../draw/dom.js";
import { colourChannels, count, pictureFigures, pill, planFigures, rate, tbps } from "../draw/format.js";
import { drawStrips, lightpathsByLink } from "../draw/spectrum.js";
import { download, get, request, send } from "./api.js";
import { ask, askUntilDone, conversation, runJob, sentence, waitFor } from "./dialog.js";
import { check, choice, fields, input, number, text } from "./fields.js";
import { equipment, likelyEnds } from "./lightpaths.js";

const planningFields = () => [
  number("Guard above threshold, dB", "margin_db", 0.5, 0, 30),
  number("Time limit, s", "time_limit_s", 10, 0.1, 1e6),
  number("Share of the band to light", "load", 1, 0.01, 1),
];

function confirmPreview(preview) {
  const { map, lightpaths } = preview.picture;
  colourChannels(lightpaths);
  const warnings = [
    preview.interrupted && `${count(preview.interrupted, "live lightpath")} will be interrupted.`,
    preview.ended_services.length && `These services will end: ${preview.ended_services.join(", ")}.`,
    ...preview.unmet.map(
      (short) => `${short.a} – ${short.b} gets ${rate(short.carried_gbps)} of ${rate(short.wanted_gbps)}.`,
    ),
    ...preview.warnings,
  ];
  const onShown = () =>
    drawStrips(byId("preview-strips"), map, lightpathsByLink(map, lightpaths), { onSelect: () => null });
  return ask(
    `Preview: ${preview.summary}`,
    [
      h("div.figures", {}, planFigures(preview, lightpaths, "predicted"), pictureFigures(preview.picture)),
      h("div.canvas", { id: "preview-strips" }),
      h("pre.log.changes", { tabindex: 0 }, preview.changes.join("\n") || "The devices hold this plan already."),
      warnings.filter(Boolean).map((warning) => h("p.banner.thin", {}, warning)),
    ],
    "Apply these changes",
    { danger: preview.interrupted > 0, onShown },
  );
}

const previewOf = (id, force = false) =>
  waitFor("Comparing with the devices", get(`plans/${id}/preview?force=${force}`)).then((preview) => ({
    preview,
    order: { plan: id, base: preview.base, force, end_services: preview.ended_services.length > 0 },
  }));

async function confirmAndApply({ preview, order }) {
  await confirmPreview(preview);
  return runJob("Applying", "POST", "jobs/apply", order);
}

export const plan = conversation(async () => {
  const form = [
    text("Nothing changes until you have seen the preview and confirmed it."),
    fields(
      choice("Method", "method", ["search", "paper", "ilp"]),
      planningFields(),
      check("From scratch: keep only services and pinned lightpaths", "from_scratch"),
    ),
  ];
  const job = await askUntilDone("Plan", form, "Plan", (options) => runJob("Planning", "POST", "jobs/plan", options));
  return confirmAndApply(await previewOf(job.plan));
});

async function upload(file) {
  if (/\.(csv|xlsx?)$/i.test(file.name)) {
    throw new Error(`${file.name}: a plan in a spreadsheet is for reading only; give the plan's JSON or YAML file`);
  }
  try {
    return await (await request("POST", "plans", { file })).json();
  } catch (error) {
    throw new Error(error.message.replace(/^( *)body\b/gm, (_, indent) => indent + file.name));
  }
}

export const uploadPlan = conversation(async () => {
  const form = [
    text("The plan replaces what is running. Nothing changes until you have seen the preview and confirmed it."),
    input("Plan file, in JSON or YAML", "file", { type: "file", required: true }),
    check("Force: go ahead even if its own lightpaths are below threshold", "force"),
  ];
  const attempt = async ({ file, force }) => previewOf((await waitFor("Uploading", upload(file))).id, force);
  return confirmAndApply(await askUntilDone("Upload a plan", form, "Preview", attempt));
});

export const tune = conversation(async () => {
  const options = await ask(
    "Tune",
    [
      text(
        "The loop measures the plant and turns spare margin into capacity. It may change or interrupt any lightpath " +
          "that is not pinned or part of a service, without asking again.",
      ),
      fields(planningFields(), check("Keep watching afterwards", "watch")),
    ],
    "Tune",
  );
  return runJob("Tuning", "POST", "jobs/tune", options);
});

export const addService = conversation(async () => {
  const lab = await equipment("Add a service");
  const [names, [a, b]] = [[...lab.freePorts.keys()], likelyEnds(lab)];
  const form = [
    text("It gets lightpaths of its own, and nothing that is running is changed."),
    fields(
      choice("From", "a", names, a),
      choice("To", "b", names, b),
      number("Rate, Gb/s", "gbps", 400, 0.1, 1e9),
      input("Name", "name", { placeholder: "automatic", maxlength: 200 }),
    ),
  ];
  return askUntilDone("Add a service", form, "Light it", (service) =>
    runJob("Lighting the service", "POST", "services", service),
  );
});

export const release = conversation(async (service) => {
  await ask(
    `Release ${service.name}`,
    text(`This removes ${count(service.lightpaths.length, "lightpath")}.`),
    "Release",
    { danger: true },
  );
  return runJob("Releasing", "DELETE", `services/${encodeURIComponent(service.name)}`);
});

const shortEntry = (pair) =>
  entry(
    pill("thin", `−${rate(pair.short_gbps)}`),
    `${pair.a} – ${pair.b} has ${rate(pair.carried_gbps)} of ${rate(pair.wanted_gbps)} each way`,
    pair.reason,
  );

export const restore = conversation(async (links) => {
  await ask("Restore", text(`Route around ${links.join(", ")}. Healthy lightpaths are not touched.`), "Restore");
  const job = await runJob("Restoring", "POST", "jobs/restore", {});
  const result = await waitFor("Restoring", get(`jobs/${job.id}/result`));
  if (!result.short_pairs.length) return job;
  const lost = result.regained_gbps + result.short_gbps;
  const words =
    `Regained ${tbps(result.regained_gbps)} of the ${tbps(lost)} that was lost. ` +
    `${count(result.short_pairs.length, "pair")} still short:`;
  return {
    title: result.regained_gbps ? "Partly restored" : "Not restored",
    content: [
      h("p.banner", { id: "outcome", class: result.regained_gbps ? "thin" : "failing" }, words),
      h("ul.entries", { id: "short-pairs", tabindex: 0 }, result.short_pairs.map(shortEntry)),
      result.warnings.map((warning) => h("p.banner.thin", {}, sentence(warning))),
    ],
  };
});

export const revisionSize = ({ capacity_gbps: gbps, lightpaths }) =>
  `${gbps ? `${tbps(gbps)} on ` : ""}${count(lightpaths, "lightpath")}`;

export const rollback = conversation(async (revision) => {
  const words = `It had ${revisionSize(revision)}. Lightpaths and services that it lacks are removed.`;
  await ask(`Return to revision ${revision.id}`, text(words), "Return", { danger: true });
  return runJob("Rolling back", "POST", "jobs/rollback", { revision: revision.id });
});

export const teardown = conversation(async (lightpaths) => {
  await ask("Tear down", text(`This removes ${count(lightpaths, "lightpath")}, and ends every service.`), "Tear down", {
    danger: true,
  });
  return runJob("Tearing down", "POST", "jobs/teardown", {});
});

export const cancel = conversation(async (job) => {
  await ask(`Cancel job ${job.id}`, text("A change that is under way is undone."), "Stop it", { danger: true });
  return waitFor("Stopping", send("POST", `jobs/${job.id}/cancel?wait_s=600`));
});

export async function saveReport() {
  download(await (await request("GET", "report")).blob(), "tightwave-report.html");
}
