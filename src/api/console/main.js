// Signing in and out, and showing the view that the address names.

import { dismiss, onSubmit, run } from "./action.js";
import * as address from "./address.js";
import * as api from "./api.js";
import * as applications from "./applications.js";
import * as audit from "./audit.js";
import { button, find, lines, messageOf, quiet, sentence } from "./dom.js";
import { showToken } from "./history.js";
import * as inbox from "./inbox.js";
import * as indexes from "./indexes.js";
import { Listing } from "./listing.js";
import { comeBack, leaveFor, providers } from "./login.js";
import * as person from "./person.js";
import { caller, setCaller } from "./rights.js";
import * as tokens from "./search.js";
import { watchStatus } from "./status.js";
import * as stores from "./stores.js";
import * as subscriptions from "./subscriptions.js";
import * as views from "./views.js";

/** @type {Record<string, {show: (settings: Record<string, string>) => unknown}>} */
const VIEWS = { tokens, person, audit, applications, views, indexes, subscriptions, inbox, stores };

const links = [...find("tabs", HTMLElement).querySelectorAll("a")];
const fault = find("sign-in-error", HTMLElement);
const form = onSubmit("sign-in", ({ key = "" }, submit) => attempt(submit, () => api.signIn(key)));

/** A reload leaves nothing behind: no credential, no reply and no request under way. */
const signOut = () => location.reload();

/**
 * @param {HTMLElement} trigger
 * @param {() => Promise<api.Caller | void>} signIn
 */
const attempt = (trigger, signIn) =>
  run(trigger, "Sign in", async () => {
    fault.textContent = "";
    const signedIn = await signIn().catch((error) => void (fault.textContent = messageOf(error)));
    if (signedIn) enter(signedIn);
  });

/** @param {api.Caller} signedIn */
function enter(signedIn) {
  const { tenant, application, application_id: id, subject, test } = signedIn;
  const isSameCaller = caller?.application_id === id && caller.subject === subject;
  if (!isSameCaller) {
    // The searches and errors of one person are not for the next.
    address.forget();
    dismiss(() => true);
  }
  setCaller(signedIn);
  const where = quiet(test ? `${tenant}, test twin` : tenant);
  find("who", HTMLElement).replaceChildren(
    lines(subject ? `${subject} as ${application}` : application),
    where,
  );
  form.reset();
  setSignedIn(true);
  show();
  watchStatus();
  applications.showWithheldKeys(isSameCaller);
}

/** It keeps the address, so that signing in again leads back to the view. @param {Event} event */
function leave(event) {
  setSignedIn(false);
  Listing.clearAll();
  closeDialogs();
  for (const each of document.forms) each.reset();
  find("sign-in-title", HTMLElement).textContent = "Sign in again";
  const cause = sentence(/** @type {CustomEvent} */ (event).detail ?? "the vault refused the key");
  fault.textContent = `You were signed out. ${cause} Sign in to go back to where you were.`;
  find("key", HTMLElement).focus();
}

/** @param {boolean} isSignedIn */
function setSignedIn(isSignedIn) {
  form.hidden = isSignedIn;
  for (const id of ["session", "tabs", "signed-in"]) find(id, HTMLElement).hidden = !isSignedIn;
}

/** A new key stays on show, since it cannot be shown again. */
function closeDialogs() {
  find("confirm", HTMLDialogElement).close();
  showToken(undefined);
}

function show() {
  if (!form.hidden) return;
  const [asked, settings] = address.here();
  const open = links.filter((link) => !link.hidden);
  const link = open.find(({ hash }) => hash === `#${asked}`) ?? open[0];
  const name = link.hash.slice(1);
  const isRefused = Object.hasOwn(VIEWS, asked) && asked !== name;
  const alone =
    open.length === 1
      ? "Your key has none of the permissions that the other views take. A Piiano user's role holds on Piiano's routes."
      : "";
  find("refused", HTMLElement).textContent = isRefused
    ? `Your key may not use the view “${asked}”.`
    : alone;
  closeDialogs();
  dismiss((notice) => notice.role === "status");
  for (const each of Object.keys(VIEWS)) find(`${each}-view`, HTMLElement).hidden = each !== name;
  for (const each of links) each.ariaCurrent = each === link ? "page" : null;
  // Data that was shown must not stay in a view that is left.
  Listing.hidden().forEach((listing) => listing.clear());
  VIEWS[name].show(isRefused ? {} : settings);
  showToken(settings.open);
}

address.events.addEventListener("moved", show);
address.events.addEventListener("opened", () => showToken(address.here()[1].open));
api.events.addEventListener("refused", leave);
api.events.addEventListener("wrote", () => Listing.shown().forEach((listing) => listing.reload()));

for (const { name, client } of providers) {
  const choice = button("", () => attempt(choice, () => leaveFor(client)), `Sign in with ${name}`);
  find("providers", HTMLElement).append(choice);
}
find("sign-out", HTMLButtonElement).addEventListener("click", signOut);

// The Back button can restore a page with its memory, and so with the credential.
window.addEventListener("pageshow", (event) => {
  if (event.persisted) signOut();
});

attempt(form, comeBack);
