// One token in a dialog: what can be done to it, and its events, newest first.

import { action, confirmed, dismiss } from "./action.js";
import { go, stay } from "./address.js";
import * as api from "./api.js";
import { button, code, count, element, find, flag, quiet, when } from "./dom.js";
import { Listing, pages } from "./listing.js";
import { caller, may, needing } from "./rights.js";
import { dataText, expiry, labels, owners, personLink, printed } from "./token.js";

/** The token's own stamp does not say who did these. */
const UNSTAMPED = /^(object\.|token\.history_erased)/;
/** These change with every event, or are told in another way. */
const UNCOMPARED = [
  "revision",
  "modified_at",
  "modified_by",
  "fingerprint",
  "metadata",
  "records",
  "object_id",
  "collection",
  "effective_expires_at",
];

const dialog = find("history", HTMLDialogElement);
const summary = new Listing("token");
const events = new Listing("events");

/** @type {string | undefined} */
let opened;

dialog.addEventListener("close", () => {
  if (!dialog.open && opened !== undefined) close();
});

function close() {
  showToken(undefined);
  stay({ open: "" });
}

/** @param {string | undefined} id Without one, the dialog closes. */
export function showToken(id) {
  opened = id;
  // Data that was shown must not stay in the page.
  [summary, events].forEach((listing) => listing.clear());
  dismiss((notice) => dialog.contains(notice));
  if (id === undefined) return dialog.close();
  find("history-title", HTMLElement).textContent = id;
  dialog.showModal();
  summary.show(async () => overview(await api.token(id, "mask")));
  if (may("token:read")) events.show(history(id, "mask"));
}

/** @param {api.Token} token */
function overview(token) {
  const { id, status } = token;
  /** @type {(type: string, done: string) => Promise<string>} */
  const publish = async (type, done) => {
    await api.write("POST vault/v1/events", { type, token_id: id });
    if (opened === id) close();
    return `${id} is ${done}.`;
  };
  const [verb, done] = status === "active" ? ["Archive", "archived"] : ["Restore", "restored"];
  const archive = action("", verb, `${verb} ${id}`, async () => {
    const others = status === "active" && (await sharing(id));
    if (others && !(await confirmed(`Archive ${id}? ${others}`, "Archive for all"))) return;
    return publish(`token.${done}`, done);
  });
  const remove = action("danger", "Delete", `Delete ${id}`, async () => {
    const question = `Delete ${id}? ${await sharing(id)}Its data and its history can never be read again.`;
    if (await confirmed(question, "Delete for good")) return publish("token.deleted", "deleted");
  });
  const reveal = action("", "Show its data", "Show its data", () => events.extend(history(id, "")));
  const accesses = button("", () => go("audit", { token: id }), "Who has seen it");
  const people = owners(token);
  return [
    element(
      "div",
      "row",
      quiet(token.type),
      people.length > 1 ? flag("shared") : "",
      ...people.map(personLink),
    ),
    element(
      "div",
      "row actions",
      caller.reveals ? needing("token:read", reveal) : "",
      needing("audit:read", accesses),
      needing("token:update", archive),
      needing("token:delete", remove),
    ),
  ];
}

/** It asks again, since someone may have come to share it meanwhile. @param {string} id */
async function sharing(id) {
  const people = owners(await api.token(id, "mask")).map((it) => it.id);
  return people.length > 1 ? `It is shared, and all of these lose it: ${people.join(", ")}. ` : "";
}

/**
 * @param {string} id
 * @param {"mask" | ""} transform
 */
function history(id, transform) {
  /** @type {Map<string, string>} */
  let names;
  /** @type {import("./listing.js").ReadPage<api.PastEvent>} */
  const read = async (cursor) => {
    const page = await api.call(
      `GET vault/v1/tokens/${encodeURIComponent(id)}/history?${api.queryString({ cursor, transform })}`,
    );
    names ??= await applicationNames();
    return { items: page.events.toReversed(), next: page.earlier };
  };
  return pages(events, "Load earlier events", read, (all) =>
    element("ol", "", ...all.map((event, at) => item(event, all[at + 1]?.token, names))),
  );
}

/** A key that may not list applications knows only its own name. */
async function applicationNames() {
  const known = may("application:read") ? await api.applications() : [];
  return new Map(known.map(({ id, name }) => [id, name])).set(
    caller.application_id,
    caller.application,
  );
}

/**
 * @param {api.PastEvent} event
 * @param {api.Token | null | undefined} before
 * @param {Map<string, string>} names
 */
function item({ type, position, occurred_at: time, token }, before, names) {
  const author = UNSTAMPED.test(type) ? undefined : (token?.modified_by ?? token?.created_by);
  const by = author ? ` by ${names.get(author) ?? `application ${author}`}` : "";
  const heading = element(
    "div",
    "row spread",
    element("span", "", element("strong", "", type), by),
    quiet(`${when(time)} · position ${count(position)}`),
  );
  const state = !token
    ? [quiet("This key may not read the token as it stood then.")]
    : before
      ? changes(before, token)
      : [code(dataText(token)), labels(token), expiry(token)];
  return element(
    "li",
    "",
    heading,
    ...state,
    author ? "" : quiet("The audit trail says who did this."),
  );
}

/**
 * @param {api.Token} before
 * @param {api.Token} after
 */
function changes(before, after) {
  const [old, now] = [before, after].map(facts);
  const changed = [...new Set([...old.keys(), ...now.keys()])].filter(
    (name) => old.get(name) !== now.get(name),
  );
  const value = (/** @type {string | undefined} */ text) =>
    text ? code(text) : element("i", "", "none");
  const told = changed.map((name) =>
    element("div", "change", `${name}: `, value(old.get(name)), " → ", value(now.get(name))),
  );
  if (!changed.includes("data") && before.fingerprint !== after.fingerprint)
    told.push(quiet("Its data changed, in a part that is not shown."));
  return told.length
    ? told
    : [quiet("Nothing that is shown here changed. A part that is hidden may have.")];
}

/** @param {api.Token} token */
function facts(token) {
  const plain = Object.entries(token).filter(([name]) => !UNCOMPARED.includes(name));
  const metadata = Object.entries(token.metadata).map(([key, value]) => [`metadata.${key}`, value]);
  const records = token.records ?? [token];
  const each = (/** @type {"object_id" | "collection"} */ name) => [
    ...new Set(records.flatMap((it) => it[name] ?? [])),
  ];
  const all = [
    ...plain,
    ...metadata,
    ["owner", each("object_id")],
    ["collection", each("collection")],
  ];
  const text = (/** @type {unknown} */ it) =>
    Array.isArray(it) ? it.map(printed).join(", ") : printed(it);
  return new Map(all.map(([name, value]) => [String(name), text(value)]));
}
