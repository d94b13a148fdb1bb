// The parts of a form.

import { h } from "../draw/dom.js";

const FLAG_WORDS = {
  thz: "Frequency",
  dbm: "Launch power",
  mode: "Mode",
  via: "Via",
  port: "Port",
  name: "Name",
  force: "Force",
};

/** The service's advice names the command line's flags, which here are fields. */
export const inFormWords = (advice) =>
  advice.replace(/(?<=^|\s)--([a-z]+)\b(?!-)/g, (flag, name) => FLAG_WORDS[name] ?? flag);

export const text = (words) => h("p", {}, words);
export const fields = (...items) => h("div.fields", {}, items);
export const input = (label, name, attributes) => h("label", {}, label, h("input", { name, ...attributes }));
export const check = (label, name) => h("label.check", {}, h("input", { name, type: "checkbox" }), label);

/** It is required, unless `more` says otherwise. */
export const number = (label, name, value, min, max, more = {}) =>
  input(label, name, { type: "number", value, min, max, step: "any", required: true, ...more });

/** An option is a value, or a value and its text. A field whose value is "" is left out of the answer. */
export function choice(label, name, options, chosen) {
  const option = ([value, words = value]) => h("option", { value, selected: value === chosen }, words);
  return h(
    "label",
    {},
    label,
    h(
      "select",
      { name },
      options.map((each) => option([each].flat())),
    ),
  );
}

/** The values of a form's named fields. Empty ones are left out. */
export function valuesOf(form) {
  const value = (field) => {
    if (field.type === "checkbox") return field.checked;
    if (field.type === "file") return field.files[0];
    return field.type === "number" ? +field.value : field.value;
  };
  const filled = [...form.elements].filter((field) => field.name && field.value !== "");
  return Object.fromEntries(filled.map((field) => [field.name, value(field)]));
}

/** Put values back into a form, or only into its fields of one type. A file can be chosen by the user alone. */
export function fill(form, values, type = null) {
  for (const field of form.elements) {
    if (!field.name || field.type === "file" || (type && field.type !== type)) continue;
    if (field.type === "checkbox") field.checked = values[field.name];
    else field.value = values[field.name] ?? "";
    if (field.selectedIndex < 0) field.selectedIndex = 0;
  }
}
