// Signing in and out, and showing the view that the address names.

import { followAddress } from "./address.js";
import { signIn } from "./api.js";
import * as applications from "./applications.js";
import * as audit from "./audit.js";
import { attempt, button, find, onSubmit } from "./dom.js";
import * as indexes from "./indexes.js";
import { comeBack, leaveFor, providers } from "./login.js";
import * as person from "./person.js";
import { learnRights } from "./rights.js";
import * as tokens from "./search.js";
import { watchStatus } from "./status.js";
import * as subscriptions from "./subscriptions.js";

/**
 * `refresh` is called every few seconds, and is told whether the log has grown.
 * @type {Record<string, {show: (settings: Record<string, string>) => unknown, refresh?: (hasGrown: boolean) => unknown}>}
 */
const VIEWS = { tokens, person, applications, audit, indexes, subscriptions };

const fault = find("sign-in-error", HTMLElement);
const form = onSubmit("sign-in", ({ key = "" }) => attempt(fault, () => signIn(key).then(enter)));
let current = VIEWS.tokens;

/** A reload leaves nothing behind: no credential, no reply and no request under way. */
const signOut = () => location.reload();

async function enter() {
  // Enter may have been pressed twice.
  if (form.hidden) return;
  form.reset();
  form.hidden = true;
  await learnRights();
  for (const id of ["session", "views"]) find(id, HTMLElement).hidden = false;
  followAddress(show);
  await watchStatus((hasGrown) => current.refresh?.(hasGrown));
  signOut();
}

/**
 * @param {string} asked
 * @param {Record<string, string>} settings
 */
function show(asked, settings) {
  const name = Object.hasOwn(VIEWS, asked) ? asked : "tokens";
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  for (const each of Object.keys(VIEWS)) find(`${each}-view`, HTMLElement).hidden = each !== name;
  for (const link of find("views", HTMLElement).querySelectorAll("a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  }
  current = VIEWS[name];
  current.show(settings);
}

for (const { name, client } of providers) {
  const leave = () => attempt(fault, () => leaveFor(client));
  find("providers", HTMLElement).append(button("", leave, `Sign in with ${name}`));
}
find("sign-out", HTMLButtonElement).addEventListener("click", signOut);

// The Back button can restore a page with its memory, and so with the credential.
window.addEventListener("pageshow", (event) => {
  if (event.persisted) signOut();
});

attempt(fault, async () => (await comeBack()) && enter());
