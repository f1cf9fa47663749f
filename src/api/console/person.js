// All that is held on one person: a report to hand over, and their erasure.

import { action, confirmed, onSubmit } from "./action.js";
import { go } from "./address.js";
import * as api from "./api.js";
import { entryTable } from "./audit.js";
import { code, count, counted, element, lines, quiet, sentence, table, when } from "./dom.js";
import { Listing } from "./listing.js";
import { caller, may } from "./rights.js";
import {
  dataText,
  expiry,
  labels,
  owners,
  personLink,
  printed,
  secret,
  title,
  tokenLink,
} from "./token.js";

/** @typedef {{id: string, collection: string, status: string, created_at: string, fields: Record<string, unknown>, hidden_fields: string[]}} ObjectView */
/** @typedef {{collection: string, reason: string, placed_at: string}} Hold */
/** @typedef {{collections: string[], objects: ObjectView[], tokens: api.Token[], shared_tokens: string[], former_tokens: string[], accesses: api.AuditEntry[], holds: Hold[], omitted: string[]}} Report */
/** @typedef {{object_id: string, collections?: string[]}} Subject */

const MASKED = "data that this key sees only masked or redacted";
const MATCHES_MAX = 20;
const UNSEEN = "None that this key may see.";

const form = onSubmit("person-form", (fields) => go("person", fields));
const listing = new Listing("person");

/** @param {Record<string, string>} settings */
export function show(settings) {
  const fields = [...form.querySelectorAll("input")];
  for (const field of fields) field.value = settings[field.name] ?? "";
  listing.clear();
  if (!settings.id) return fields[0].focus();
  const subject = {
    object_id: settings.id,
    collections: settings.collections?.match(/[^,\s]+/g) ?? undefined,
  };
  listing.show(() =>
    page(subject, "mask").catch((error) =>
      api.isRefusal(error, 404) ? candidates(subject) : Promise.reject(error),
    ),
  );
}

/**
 * What was typed is no one's id, but may be their email address, name or number.
 * @param {Subject} subject
 */
async function candidates({ object_id: typed, collections }) {
  const where = collections ? ` in ${collections.join(", ")}` : "";
  const nothing = (/** @type {string[]} */ ...notes) => [
    element("h2", "", `Nothing that this key may see is held under that id${where}`),
    ...notes.map((note) => element("p", "", sentence(note))),
  ];
  if (!may("token:search")) return nothing("This key may not search for it in tokens' data");
  const { query, warnings, hints } = await api.interpret(typed, true);
  const found = await api.search(query, MATCHES_MAX);
  const notes = [...warnings, ...(found.warnings ?? [])];
  if (!found.total)
    return nothing(
      "No token is found by it either. The fields of objects are not searched",
      ...notes,
      ...hints,
    );
  const rows = found.tokens.map((token) => [
    owners(token).length
      ? lines(...owners(token).map(personLink))
      : quiet("No one, so no report or erasure covers it"),
    title(token, owners(token).length > 1),
    code(dataText(token)),
  ]);
  const part = found.total > rows.length ? [`These are the newest ${rows.length}`] : [];
  return [
    element("h2", "", `That is no one's id${where}, but it finds ${counted(found.total, "token")}`),
    ...["Choose the person", ...part, ...notes].map((note) => element("p", "", sentence(note))),
    table(["Person", "Token", "Data"], rows, ""),
  ];
}

/**
 * @param {Subject} subject
 * @param {"mask" | ""} transform
 * @returns {Promise<Node[]>}
 */
async function page(subject, transform) {
  const report = await wholeReport(subject, transform);
  const { objects, tokens, holds } = report;
  const id = subject.object_id;
  const reveal = action("", "Show all in plain", "Show all in plain", () =>
    listing.extend(() => page(subject, "")),
  );
  const mayErase = caller.everywhere.includes("token:delete") && !holds.length;
  const actions = [
    transform ? "" : action("", "Mask again", "Mask again", () => listing.reload()),
    transform && caller.reveals ? reveal : "",
    action("", "Download the report", "Download the report", () => download(subject)),
    mayErase ? action("danger", "Erase this person", `Erase ${id}`, () => erase(subject)) : "",
  ];
  const tokenRows = tokens.map((token) => [
    title(token, report.shared_tokens.includes(token.id)),
    transform ? secret(token) : code(dataText(token)),
    labels(token),
    expiry(token),
  ]);
  const holdRows = holds.map((it) => [it.reason, it.collection, when(it.placed_at)]);
  const lacking = report.omitted.filter((what) => what !== MASKED || !transform);
  return [
    element("h2", "", `${id}, in ${report.collections.join(", ")}`),
    element("div", "row actions", ...actions),
    element("p", "error", lacking.length ? `This leaves out ${lacking.join("; ")}.` : ""),
    element("h2", "", "Holds"),
    quiet(
      holds.length
        ? "They cannot be erased until `tokenvault subject release` has released these."
        : "",
    ),
    table(["Reason", "Collection", "Placed"], holdRows, "None."),
    element("h2", "", "Tokens"),
    table(["Token", "Data", "Labels", "Token expires"], tokenRows, UNSEEN),
    element("h2", "", "Former tokens"),
    table(
      ["Token whose history names them"],
      report.former_tokens.map((it) => [tokenLink(it)]),
      UNSEEN,
    ),
    element("h2", "", "Objects"),
    table(["Object", "Fields", "Status", "Created"], objects.map(objectRow), UNSEEN),
    element("h2", "", "Who has seen or changed it"),
    entryTable(report.accesses.toReversed(), "No entry that this key may see."),
  ];
}

/** @param {ObjectView} object */
function objectRow({ id, collection, status, created_at: made, fields, hidden_fields: hidden }) {
  const all = { ...fields, ...Object.fromEntries(hidden.map((name) => [name, "••••••••"])) };
  const values = Object.keys(all).length ? code(printed(all)) : quiet(UNSEEN);
  return [lines(id, quiet(collection)), values, status, made.slice(0, 10)];
}

/**
 * @param {Subject} subject
 * @param {string} transform
 * @returns {Promise<Report>}
 */
async function wholeReport(subject, transform) {
  /** @param {string} [cursor] */
  const read = (cursor) =>
    api.call(`POST vault/v1/subjects/report?${api.queryString({ transform })}`, {
      ...subject,
      cursor,
    });
  const all = await read();
  while (all.next) {
    const part = await read(all.next);
    for (const name of ["objects", "tokens", "shared_tokens", "former_tokens", "accesses"])
      all[name].push(...part[name]);
    all.next = part.next;
  }
  return all;
}

/** @param {Subject} subject */
async function download(subject) {
  const report = await wholeReport(subject, "");
  const text = JSON.stringify({ ...subject, ...report, next: undefined }, null, 2);
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  Object.assign(element("a", ""), { href, download: "report.json" }).click();
  URL.revokeObjectURL(href);
  const lacking = report.omitted.join("; ");
  return lacking ? `The report leaves out ${lacking}.` : "The report is complete.";
}

/** @param {Subject} subject */
async function erase(subject) {
  const route = "POST vault/v1/subjects/erase";
  /** @param {{tokens: number, objects: number, shared_tokens: number}} counts */
  const told = ({ tokens, objects, shared_tokens: shared }) =>
    `Tokens: ${count(tokens)}. Objects: ${count(objects)}. Shared tokens that lose this person: ${count(shared)}.`;
  const question = `Erase ${subject.object_id} for good? ${told(await api.call(route, { ...subject, dry_run: true }))}`;
  if (await confirmed(question, "Erase for good"))
    return `Erased. ${told(await api.write(route, subject))}`;
}
