// All that is held on one object id: a report to hand over, and its erasure.

import { go } from "./address.js";
import * as api from "./api.js";
import { entryTable } from "./audit.js";
import {
  attempt,
  button,
  confirmed,
  count,
  element,
  find,
  onSubmit,
  quiet,
  table,
  turns,
} from "./dom.js";
import { openHistory } from "./history.js";
import { needing } from "./rights.js";
import { expiry, labels, secret } from "./token.js";

/** @typedef {{objects: {collection: string, status: string, created_at: string}[], tokens: api.Token[], accesses: api.AuditEntry[], former_tokens: string[], omitted: string[]}} Report */

/** @typedef {{object_id: string, collections?: string[]}} Subject */

const MASKED = "data that this key sees only masked or redacted";

const input = find("person-id", HTMLInputElement);
const collectionsInput = find("person-collections", HTMLInputElement);
const fault = find("person-error", HTMLElement);
const outcome = find("person-outcome", HTMLElement);
const page = find("person", HTMLElement);
const nextTurn = turns();

onSubmit("person-form", (fields) => go("person", fields));

/** @param {Record<string, string>} settings */
export async function show({ id = "", collections = "" }) {
  collectionsInput.value = collections;
  const isLatest = nextTurn();
  [input.value, fault.textContent, outcome.textContent] = [id, "", ""];
  page.replaceChildren();
  if (!id) return input.focus();
  await attempt(fault, async () => {
    const names = collections.match(/[^,\s]+/g) ?? undefined;
    const subject = { object_id: id, collections: names };
    const report = await wholeReport(subject, "mask");
    const again = () => show({ id, collections });
    if (isLatest()) page.replaceChildren(...sections(subject, report, again));
  });
}

/**
 * @param {Subject} subject
 * @param {Report} report
 * @param {() => Promise<void>} showAgain
 */
function sections(subject, { objects, tokens, accesses, omitted }, showAgain) {
  const actions = [
    button("", () => attempt(fault, () => download(subject)), "Download the report"),
    needing(
      "token:delete",
      button("danger", () => attempt(fault, () => erase(subject)), "Erase this person"),
    ),
  ];
  const tokenRows = tokens.map((token) => [
    element(
      "div",
      "",
      button("link id", () => openHistory(token, showAgain), token.id),
      quiet(token.type),
    ),
    secret(token),
    labels(token),
    expiry(token),
  ]);
  const objectRows = objects.map((it) => [it.collection, it.status, it.created_at.slice(0, 10)]);
  // This page asks for masks itself.
  const lacking = omitted.filter((what) => what !== MASKED);
  return [
    element("div", "row", ...actions),
    element("p", "error", lacking.length ? `This leaves out ${lacking.join("; ")}.` : ""),
    element("h2", "", "Tokens"),
    table(["Token", "Data", "Labels", "Token expires"], tokenRows, "None that this key may see."),
    element("h2", "", "Objects"),
    table(["Collection", "Status", "Created"], objectRows, "None that this key may see."),
    element("h2", "", "Who has seen or changed it"),
    entryTable(accesses, "No entry that this key may see."),
  ];
}

/**
 * @param {Subject} subject
 * @param {string} transform
 */
async function wholeReport(subject, transform) {
  /** @type {Report} */
  const all = { objects: [], tokens: [], accesses: [], former_tokens: [], omitted: [] };
  let cursor;
  do {
    const part = await api.call(`POST vault/v1/subjects/report?transform=${transform}`, {
      ...subject,
      cursor,
    });
    for (const [name, list] of Object.entries(all)) list.push(...(part[name] ?? []));
    cursor = part.next;
  } while (cursor);
  return { ...all, omitted: [...new Set(all.omitted)] };
}

/** @param {Subject} subject */
async function download(subject) {
  const report = await wholeReport(subject, "");
  const text = JSON.stringify({ ...subject, complete: !report.omitted.length, ...report }, null, 2);
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  Object.assign(element("a", ""), { href, download: "report.json" }).click();
  URL.revokeObjectURL(href);
  const lacking = report.omitted.join("; ");
  outcome.textContent = lacking ? `The report leaves out ${lacking}.` : "The report is complete.";
}

/** @param {Subject} subject */
async function erase(subject) {
  /** @param {boolean} isDryRun */
  async function counts(isDryRun) {
    const erased = await api.call("POST vault/v1/subjects/erase", {
      ...subject,
      dry_run: isDryRun,
    });
    const [tokens, objects, shared] = [erased.tokens, erased.objects, erased.shared_tokens].map(
      count,
    );
    return `Tokens: ${tokens}. Objects: ${objects}. Shared tokens that lose this person: ${shared}.`;
  }
  if (
    !(await confirmed(
      `Erase ${subject.object_id} for good? ${await counts(true)}`,
      "Erase for good",
    ))
  )
    return;
  const erased = await counts(false);
  page.replaceChildren();
  outcome.textContent = `Erased. ${erased}`;
}
