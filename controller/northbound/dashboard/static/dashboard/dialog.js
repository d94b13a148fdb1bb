// The one dialog, in which a conversation goes from question to job to result.

import { byId, h, render } from "../draw/dom.js";
import { get, send } from "./api.js";
import { fill, inFormWords, valuesOf } from "./fields.js";

const WARNING = "warning: ";

/** Ends a conversation whose dialog the user has closed. */
class Closed extends Error {}

let followed = null;
let agree = null;

export const button = (label, onclick, id) => h("button.button", { type: "button", id, onclick }, label);
const close = () => byId("dialog").close();

/** A line of the service's, which starts in lower case so that it can follow "error: ". */
export const sentence = (line) => line.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());

/** `onShown` draws what needs to know its size, and does so again when the window changes. */
function show(title, content, buttons, onShown = null) {
  render(byId("dialog-form"), h("h2", { id: "dialog-title" }, title), content, h("footer", {}, buttons));
  window.onresize = onShown;
  onShown?.();
}

/** Waits for `promise`, unless the dialog is closed first. A job goes on without it. */
function whileOpen(promise) {
  return new Promise((resolve, reject) => {
    byId("dialog").onclose = () => byId("dialog").open || reject(new Closed());
    promise.then(resolve, reject);
  });
}

/**
 * Gives the values of the named fields once the user agrees. `content` may be a function of the values so far.
 * `refused` has the `values` of the last attempt, and the `problem` with them.
 */
export async function ask(title, content, yes, { danger = false, onShown = null, refused = null } = {}) {
  const form = byId("dialog-form");
  const draw = (values) =>
    show(
      title,
      [
        typeof content === "function" ? content(values) : content,
        refused && h("p.banner.failing", { id: "refusal", role: "alert" }, sentence(inFormWords(refused.problem))),
      ],
      [button("Cancel", close), h("button.button.primary", { id: "confirm", class: danger && "danger" }, yes)],
      onShown,
    );
  render(form);
  draw(refused?.values ?? {});
  if (refused) fill(form, refused.values);
  form.onchange = ({ target }) => {
    if (target.localName !== "select") return;
    const values = valuesOf(form);
    draw(values);
    fill(form, values, target.type);
  };
  form.elements[0].focus();
  byId("refusal")?.scrollIntoView({ block: "nearest" });
  await whileOpen(new Promise((resolve) => (agree = resolve)));
  return valuesOf(form);
}

/** Asks, and gives what `attempt` makes of the answer. If that fails, the form returns as it was, with the reason. */
export async function askUntilDone(title, content, yes, attempt) {
  for (let refused = null; ;) {
    const values = await ask(title, content, yes, { refused });
    try {
      return await attempt(values);
    } catch (error) {
      if (error instanceof Closed) throw error;
      refused = { values, problem: error.message };
    }
  }
}

export function waitFor(title, promise) {
  show(title, h("p.detail", {}, "One moment…"), button("Close", close));
  return whileOpen(promise);
}

/** Starts a job, shows its progress, and gives it once it has ended. `above` and `onShown` add to what is shown. */
export async function followJob(title, method, path, body, { above = () => null, onShown = () => null } = {}) {
  const { id } = await waitFor(title, send(method, path, body));
  return whileOpen(
    new Promise((resolve, reject) => {
      followed = { id, title, above, onShown, resolve, reject };
      get(`jobs/${id}`).then(showJob, reject); // it may have ended before its id was known here
    }),
  ).finally(() => (followed = null));
}

export const ranToItsEnd = (job) => job.state === "done" || job.error_kind === "fell-short";

/** As `followJob`, but a job that did not run to its end is an error. */
export async function runJob(title, method, path, body) {
  const job = await followJob(title, method, path, body);
  if (!ranToItsEnd(job)) throw new Error(job.error);
  return job;
}

export function showJob(job) {
  if (job.id !== followed?.id) return;
  if (job.finished_at) return followed.resolve(job);
  const { title, above, onShown, reject } = followed;
  const stop = () => send("POST", `jobs/${job.id}/cancel`).catch(reject);
  show(
    title,
    [above(job), h("pre.log", { id: "progress" }, job.progress.join("\n") || `${job.state}…`)],
    [button("Cancel the job", stop, "cancel-job"), button("Hide", close)],
    () => onShown(job),
  );
  byId("progress").scrollTop = byId("progress").scrollHeight;
}

/** What to show of a job that has ended. Only one that reached its aim is green. */
export function outcomeOf(job) {
  const title = job.state === "done" ? "Done" : ranToItsEnd(job) ? "Partly done" : "Stopped";
  const lines = [job.summary, job.error && sentence(job.error)].filter(Boolean);
  const warnings = job.progress.filter((line) => line.startsWith(WARNING));
  return {
    title,
    content: [
      h("p.banner", { id: "outcome", class: job.state === "done" ? "ok" : "thin" }, lines.join("\n") || title),
      warnings.map((line) => h("p.banner.thin", {}, sentence(line.slice(WARNING.length)))),
    ],
  };
}

/**
 * Wraps a conversation: opens the dialog for it, and shows how it ended. It gives a job, or an outcome with a `title`
 * and `content`, and perhaps `buttons` and `onShown`. If it gives nothing, the dialog closes.
 */
export function conversation(converse) {
  return async (...parameters) => {
    const done = h("button.button.primary", { type: "button", id: "dismiss", onclick: close }, "Close");
    byId("dialog-form").onsubmit = (event) => {
      event.preventDefault();
      agree?.();
    };
    byId("dialog").showModal();
    try {
      const ending = await converse(...parameters);
      if (!ending) return close();
      const { title, content, buttons, onShown } = ending.content ? ending : outcomeOf(ending);
      show(title, content, [buttons, done], onShown);
    } catch (error) {
      if (error instanceof Closed) return;
      show("Not done", h("p.banner.failing", { id: "outcome" }, sentence(error.message)), done);
    }
    byId("dismiss").focus();
  };
}
