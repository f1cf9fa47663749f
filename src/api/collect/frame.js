// A frame's side of the talk with its page. The page learns a height, states and errors, and never a secret.

import { startForm } from "./form.js";
import { applyLook } from "./look.js";
import { startShowing } from "./show.js";
import { Failure, TEXTS, replaceTexts } from "./texts.js";
import { call } from "./vault.js";

/**
 * @typedef {object} Frame What a form or a shown secret is given.
 * @property {string} key
 * @property {(message: object) => void} tell
 * @property {(template: string) => HTMLElement} make
 */

const address = new URLSearchParams(location.search);
// The vault lets no other origin's page surround this frame.
const page = address.get("origin") ?? "";

/** @param {object} message */
const tell = (message) => parent.postMessage(message, page);
const height = () => Math.ceil(document.body.getBoundingClientRect().height);

/** @param {string} id */
function make(id) {
  const { content } = /** @type {HTMLTemplateElement} */ (document.querySelector(`template#${id}`));
  return /** @type {HTMLElement} */ (document.importNode(content, true).firstElementChild);
}

/** What the page may ask next. @type {Record<string, (request: any) => Promise<unknown>>} */
let actions = { "set up": setUp };

/** @param {any} settings */
async function setUp(settings) {
  actions = {};
  replaceTexts(settings.labels ?? {});
  applyLook(settings.style ?? {}, settings.page);
  if (settings.labels) document.documentElement.lang = settings.page.lang;
  const frame = { key: address.get("key") ?? String(settings.session), tell, make };
  // Only now can the vault say whether this key allows that origin.
  if (!address.has("key")) await call(frame.key, location.href);
  if (settings.shows) await startShowing(frame, settings);
  else actions = { submit: startForm(frame, settings) };
  new ResizeObserver(() => tell({ type: "size", height: height() })).observe(document.body);
  return { height: height(), texts: TEXTS };
}

addEventListener("message", async ({ origin, source, data, ports }) => {
  if (origin !== page || source !== parent || !Object.hasOwn(actions, data?.action)) return;
  try {
    ports[0]?.postMessage({ result: await actions[data.action](data) });
  } catch (error) {
    // Any other error's text could quote a field.
    const { message, code, detail } =
      error instanceof Failure ? error : new Failure("refused", "the options are not valid");
    ports[0]?.postMessage({ error: { message, code, detail } });
  }
});
tell({ type: "ready" });
