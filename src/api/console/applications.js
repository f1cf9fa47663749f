// The tenant's applications, their keys, and who signs in as each.

import { action, confirmed, onSubmit, run } from "./action.js";
import * as api from "./api.js";
import { code, element, find, flag, lines, quiet, table, when } from "./dom.js";
import { Listing } from "./listing.js";
import { caller, may, needing } from "./rights.js";

/** @typedef {{name: string, claim: string, applications: Record<string, string>}} Issuer */

const listing = new Listing("applications");
const issued = find("issued", HTMLDialogElement);
const issuedKeys = find("issued-keys", HTMLElement);

/** New keys that were on show when their maker was signed out. @type {Node[]} */
let withheld = [];

issued.addEventListener("close", () => issued.open || issuedKeys.replaceChildren());
api.events.addEventListener("refused", () => {
  withheld = [...issuedKeys.children];
  issuedKeys.replaceChildren();
  issued.close();
});

/** @param {boolean} isSameCaller */
export function showWithheldKeys(isSameCaller) {
  const keys = withheld.splice(0);
  if (!isSameCaller || !keys.length) return;
  issuedKeys.append(...keys);
  issued.showModal();
}

const form = onSubmit(
  "application-form",
  ({ name, container = "/", transform, view, side }, submit) =>
    run(submit, `Create ${name}`, async () => {
      const permissions = new FormData(form).getAll("permission");
      const rules = [{ priority: 1, container, transform, view, permissions }];
      const made = await api.write("POST applications", {
        name,
        type: "private",
        unique_name: true,
        test: side === "test",
        rules,
      });
      showKey(name, made.keys[0].id, made.key);
      form.reset();
    }),
);

export const show = () =>
  listing.show(async () => {
    const [applications, { issuers }] = await Promise.all([
      api.applications(),
      api.call("GET vault/v1/issuers"),
    ]);
    const rows = applications.map((application) => row(application, signIns(application, issuers)));
    return [
      table(["Application", "Rights", "Keys", "People who sign in as it", ""], rows, "None."),
    ];
  });

/**
 * @param {api.Application} application
 * @param {Issuer[]} issuers
 */
const signIns = ({ id, name }, issuers) =>
  issuers.flatMap(({ name: issuer, claim, applications }) =>
    Object.entries(applications)
      .filter(([, mapped]) => mapped === id || mapped === name)
      .map(([value]) => `${claim} ${value}, at ${issuer}`),
  );

/**
 * @param {api.Application} application
 * @param {string[]} people
 */
function row(application, people) {
  const { id, name, type, test, permissions, rules, keys = [] } = application;
  const ruled = rules.map(({ container, transform, view, permissions }) =>
    lines(`${container} · ${view ? `the view ${view}` : transform}`, quiet(permissions.join(", "))),
  );
  const add = action("link", "Add a key", `Add a key to ${name}`, async () => {
    const made = await api.write(`POST applications/${id}/keys`);
    showKey(name, made.id, made.key);
  });
  return [
    lines(element("strong", "", name), quiet(test ? `${type}, on the test twin` : type)),
    lines(...ruled, quiet(permissions.join(", "))),
    lines(...keys.map((key) => keyLine(application, key)), needing("application:update", add)),
    lines(...people.map((it) => lines(it))),
    needing(
      "application:delete",
      action("link danger", "Delete", `Delete ${name}`, () => remove(application, people)),
    ),
  ];
}

/**
 * @param {api.Application} application
 * @param {api.Key} key
 */
function keyLine(
  { id, name, keys },
  { id: keyId, created_at: made, expires_at: end, last_used: used },
) {
  const called = `key ${keyId.slice(0, 8)} of ${name}`;
  const revoke = action("link danger", "Revoke", `Revoke ${called}`, async () => {
    if (!(await confirmed(`Revoke ${called}? It stops working at once.`, "Revoke for good")))
      return;
    await api.write(`DELETE applications/${id}/keys/${keyId}`);
    return `The ${called} is revoked.`;
  });
  return element(
    "div",
    "key",
    element(
      "div",
      "row",
      code(keyId.slice(0, 8)),
      end && Date.parse(end) < Date.now() ? flag("expired") : "",
      id === caller.application_id && keys?.length === 1
        ? ""
        : needing("application:update", revoke),
    ),
    quiet(`Made ${when(made)}`),
    quiet(
      `${end ? `Expires ${when(end)}` : "No expiry"} · ${used ? `last used ${used.slice(0, 10)}` : "no use noted"}`,
    ),
  );
}

/**
 * @param {api.Application} application
 * @param {string[]} people
 */
async function remove({ id, name }, people) {
  const known = may("subscription:read", "subscription:manage")
    ? await api.subscriptions()
    : undefined;
  const stopped = known?.filter((it) => it.application_id === id).map((it) => it.name);
  const question = [
    `Delete ${name}? All of its keys stop working.`,
    id === caller.application_id && "You are signed in as it.",
    people.length && `These can no longer sign in: ${people.join("; ")}.`,
    stopped
      ? stopped.length && `These subscriptions stop: ${stopped.join(", ")}.`
      : "Any subscription that it made stops.",
  ];
  if (!(await confirmed(question.filter(Boolean).join(" "), "Delete for good"))) return;
  await api.write(`DELETE applications/${id}`);
  return `${name} is deleted.`;
}

/**
 * @param {string} name
 * @param {string} id
 * @param {string} key
 */
function showKey(name, id, key) {
  issuedKeys.append(element("p", "", quiet(`Key ${id.slice(0, 8)} of ${name}`), code(key)));
  issued.showModal();
}
