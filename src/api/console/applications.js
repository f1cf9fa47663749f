// The tenant's applications and their keys.

import * as api from "./api.js";
import { attempt, button, confirmed, element, find, onSubmit, quiet, table } from "./dom.js";
import { needing } from "./rights.js";

const fault = find("applications-error", HTMLElement);
const issued = find("issued", HTMLDialogElement);
const issuedKey = find("issued-key", HTMLElement);

issued.addEventListener("close", () => (issuedKey.textContent = ""));

const form = onSubmit("application-form", ({ name, container = "/", transform, side }) => {
  const permissions = new FormData(form).getAll("permission");
  const rules = [{ priority: 1, container, transform, permissions }];
  change(async () => {
    const test = side === "test";
    showKey(await api.call("POST applications", { name, type: "private", test, rules }));
    form.reset();
  });
});

export const show = () => change(async () => {});

/** @param {() => Promise<unknown>} work */
function change(work) {
  return attempt(fault, async () => {
    await work();
    const rows = (await api.applications()).map(row);
    find("applications", HTMLElement).replaceChildren(
      table(["Application", "Rights", "Keys", ""], rows, "None."),
    );
  });
}

/** @param {api.Application} application */
function row({ id, name, type, test, permissions, rules, keys = [] }) {
  /** @type {(verb: string, what: string, warning: string, path: string) => HTMLElement} */
  const remover = (verb, what, warning, path) => {
    const remove = async () =>
      (await confirmed(`${verb} ${what}? ${warning}`, `${verb} for good`)) &&
      change(() => api.call(`DELETE ${path}`));
    return Object.assign(button("link danger", remove, verb), { ariaLabel: `${verb} ${what}` });
  };
  const ruled = rules.map((rule) =>
    element("div", "", `${rule.container} · ${rule.transform}`, quiet(rule.permissions.join(", "))),
  );
  const held = keys.map((key) => {
    const short = key.id.slice(0, 8);
    const revoke = remover(
      "Revoke",
      `key ${short} of ${name}`,
      "It stops working at once.",
      `applications/${id}/keys/${key.id}`,
    );
    return element(
      "div",
      "row",
      element("code", "", short),
      quiet(key.created_at.slice(0, 10)),
      needing("application:update", revoke),
    );
  });
  const add = button(
    "link",
    () => change(() => api.call(`POST applications/${id}/keys`).then(showKey)),
    "Add a key",
  );
  add.ariaLabel = `Add a key to ${name}`;
  return [
    element(
      "div",
      "",
      element("strong", "", name),
      quiet(test ? `${type}, on the test twin` : type),
    ),
    element("div", "", ...ruled, quiet(permissions.join(", "))),
    element("div", "", ...held, needing("application:update", add)),
    needing(
      "application:delete",
      remover("Delete", name, "All of its keys stop working.", `applications/${id}`),
    ),
  ];
}

/** @param {{key: string}} made */
function showKey({ key }) {
  issuedKey.textContent = key;
  issued.showModal();
}
