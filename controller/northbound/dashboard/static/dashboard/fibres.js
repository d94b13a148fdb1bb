// In the demo: cutting and mending the emulator's fibres.

import { get, send } from "./api.js";
import { askUntilDone, conversation, waitFor } from "./dialog.js";
import { choice, fields, text } from "./fields.js";

const PATH = "demo/fibres";

/** Only the demo's API describes these routes. */
export async function isDemo() {
  const { paths } = await (await fetch("openapi.json")).json();
  return `/api/v1/${PATH}` in paths;
}

export const cutFibres = async () => (await get(PATH)).cut;

export const mendFibres = conversation(async (links) => {
  for (const link of links) await waitFor("Mending", send("POST", PATH, { link, cut: false }));
});

export const cutFibre = conversation(async (links, selected) => {
  const form = [
    text("This cuts the emulator's fibre. The controller is not told, and finds out from its receivers."),
    fields(choice("Link", "link", links, selected)),
  ];
  await askUntilDone("Cut a fibre", form, "Cut it", ({ link }) =>
    waitFor("Cutting", send("POST", PATH, { link, cut: true })),
  );
});
