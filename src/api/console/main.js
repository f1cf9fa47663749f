// Signing in and out.

import { signIn } from "./api.js";
import { drawCharts } from "./charts.js";
import { find, messageOf } from "./dom.js";
import { startSearch } from "./search.js";
import { watchStatus } from "./status.js";

const form = find("sign-in", HTMLFormElement);
const key = find("key", HTMLInputElement);

/** A reload leaves nothing behind: no key, no reply and no request under way. */
const signOut = () => location.reload();

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await signIn(key.value.trim());
  } catch (error) {
    find("sign-in-error", HTMLElement).textContent = messageOf(error);
    key.select();
    return;
  }
  // Enter may have been pressed twice.
  if (form.hidden) return;
  form.reset();
  form.hidden = true;
  find("session", HTMLElement).hidden = false;
  find("workspace", HTMLElement).hidden = false;
  startSearch();
  await watchStatus(drawCharts);
  signOut();
});

find("sign-out", HTMLButtonElement).addEventListener("click", signOut);

// The Back button can restore a page with its memory, and so with the key.
window.addEventListener("pageshow", (event) => {
  if (event.persisted) signOut();
});
