// The defined indexes, and how far this node has come with each.

import { action, confirmed, onSubmit, run } from "./action.js";
import * as api from "./api.js";
import { code, count, lines, progress, quiet, table } from "./dom.js";
import { Listing } from "./listing.js";
import { needing } from "./rights.js";

const listing = new Listing("indexes", { follows: true });

/** @type {() => Promise<api.Index[]>} */
const read = async () => (await api.call("GET vault/v1/indexes")).indexes;

const form = onSubmit("index-form", ({ name, ...fields }, submit) =>
  run(submit, `Define ${name}`, async () => {
    const isNew = (await read()).every((index) => index.name !== name);
    if (
      !isNew &&
      !(await confirmed(`Replace the index ${name}? It is then built again.`, "Replace"))
    )
      return;
    await api.write(`PUT vault/v1/indexes/${encodeURIComponent(name)}`, fields);
    form.reset();
    return `The index ${name} is defined.`;
  }),
);

export const show = () =>
  listing.show(async () => [
    table(
      ["Search as", "Of", "Progress", "Tokens", ""],
      (await read()).map(row),
      "No index is defined.",
    ),
  ]);

/** @param {api.Index} index */
function row({
  name,
  match,
  expression,
  type,
  container,
  status,
  progress: percent,
  indexed,
  failed,
}) {
  const drop = action("link danger", "Drop", `Drop ${name}`, async () => {
    if (
      !(await confirmed(
        `Drop the index ${name}? Searches that name it will fail.`,
        "Drop the index",
      ))
    )
      return;
    await api.write(`DELETE vault/v1/indexes/${name}`);
    return `The index ${name} is dropped.`;
  });
  return [
    lines(code(`data.${name}`), quiet(match)),
    lines(code(expression ?? ""), quiet([type, container].filter(Boolean).join(" in "))),
    lines(
      progress(`Progress of ${name}`, percent / 100),
      status === "ready" ? "Ready" : `${percent}%`,
    ),
    indexed === undefined
      ? ""
      : lines(count(indexed), quiet(failed ? `${count(failed)} failed` : "")),
    needing("index:manage", drop),
  ];
}
