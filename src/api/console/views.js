// The views: each team's masks.

import { action, confirmed, onSubmit, run } from "./action.js";
import * as api from "./api.js";
import { code, element, lines, quiet, table } from "./dom.js";
import { Listing } from "./listing.js";
import { needing } from "./rights.js";

/** @typedef {{name: string, types: string[], masks?: Record<string, unknown>}} View */

const listing = new Listing("views");

/** @type {() => Promise<View[]>} */
const read = async () => (await api.call("GET vault/v1/views")).views;

const form = onSubmit("view-form", ({ name, type, mask }, submit) =>
  run(submit, `Set a mask of ${name}`, async () => {
    // A `PUT` replaces all of a view.
    const masks = (await read()).find((view) => view.name === name)?.masks;
    const question = `Replace the mask that ${name} has for ${type}? That holds at once.`;
    if (masks && Object.hasOwn(masks, type) && !(await confirmed(question, "Replace"))) return;
    await api.write(`PUT vault/v1/views/${encodeURIComponent(name)}`, {
      masks: { ...masks, [type]: mask },
    });
    form.reset();
    return `The view ${name} has its mask for ${type}.`;
  }),
);

export const show = () =>
  listing.show(async () => [
    table(
      ["View", "Masks", ""],
      (await read()).map(row),
      "No view is defined, so each token shows its own mask.",
    ),
  ]);

/** @param {View} view */
function row({ name, types, masks }) {
  const text = (/** @type {unknown} */ mask) =>
    typeof mask === "string" ? mask : (JSON.stringify(mask) ?? "");
  const drop = action("link danger", "Drop", `Drop ${name}`, async () => {
    if (
      !(await confirmed(
        `Drop the view ${name}? Keys that have it then see no data.`,
        "Drop the view",
      ))
    )
      return;
    await api.write(`DELETE vault/v1/views/${name}`);
    return `The view ${name} is dropped.`;
  });
  return [
    element("strong", "", name),
    lines(...types.map((type) => lines(quiet(type), code(text(masks?.[type]))))),
    needing("view:manage", drop),
  ];
}
