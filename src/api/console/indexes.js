// The defined indexes, and how far this node has come with each.

import * as api from "./api.js";
import { attempt, button, confirmed, count, element, find, onSubmit, quiet, table } from "./dom.js";
import { needing } from "./rights.js";

const fault = find("indexes-error", HTMLElement);
const list = find("indexes", HTMLElement);

/** @type {api.Index[]} */
let shown = [];

const form = onSubmit("index-form", async ({ name, ...fields }) => {
  const isNew = shown.every((index) => index.name !== name);
  if (!isNew && !(await confirmed(`Replace the index ${name}? It is then built again.`, "Replace")))
    return;
  change(() =>
    api.call(`PUT vault/v1/indexes/${encodeURIComponent(name)}`, fields).then(() => form.reset()),
  );
});

export const show = () => change(async () => {});

/** @param {boolean} hasGrown */
export const refresh = (hasGrown) =>
  (hasGrown || shown.some((it) => it.progress < 100)) && draw().catch(() => {});

/** @param {() => Promise<unknown>} work */
const change = (work) => attempt(fault, () => work().then(draw));

async function draw() {
  shown = await api.indexes();
  list.replaceChildren(
    table(["Search as", "Of", "Progress", "Tokens", ""], shown.map(row), "No index is defined."),
  );
}

/** @param {api.Index} index */
function row({ name, match, expression, type, container, status, progress, indexed, failed }) {
  const bar = Object.assign(element("progress", ""), {
    value: progress / 100,
    ariaLabel: `Progress of ${name}`,
  });
  async function drop() {
    if (
      !(await confirmed(
        `Drop the index ${name}? Searches that name it will fail.`,
        "Drop the index",
      ))
    )
      return;
    change(() => api.call(`DELETE vault/v1/indexes/${name}`));
  }
  return [
    element("div", "", element("code", "", `data.${name}`), quiet(match)),
    element(
      "div",
      "",
      element("code", "", expression ?? ""),
      quiet([type, container].filter(Boolean).join(" in ")),
    ),
    element("div", "", bar, status === "ready" ? "Ready" : `${progress}%`),
    indexed === undefined
      ? ""
      : element("div", "", count(indexed), quiet(failed ? `${count(failed)} failed` : "")),
    needing(
      "index:manage",
      Object.assign(button("link danger", drop, "Drop"), { ariaLabel: `Drop ${name}` }),
    ),
  ];
}
