// The one way to run an action: busy, once only, and then its outcome where the user is looking.

import { button, element, find, messageOf } from "./dom.js";

/** It may give a sentence that says what it has done. @typedef {() => Promise<string | void>} Work */

const onPage = find("notices", HTMLElement);
/** By their labels, since a list may redraw a button while its action runs. @type {Set<string>} */
const running = new Set();

// A quick reply can come between the two clicks, and the second can land on a new dialog.
document.addEventListener(
  "click",
  (event) => {
    const isOnce = event.target instanceof Element && event.target.closest("button:not(.repeats)");
    if (event.detail < 2 || !isOnce) return;
    event.preventDefault();
    event.stopPropagation();
  },
  true,
);

/**
 * @param {string} className
 * @param {string} text
 * @param {string} label Names the action and what it acts on.
 * @param {Work} work
 */
export function action(className, text, label, work) {
  const made = button(className, () => run(made, label, work), text);
  made.ariaLabel = label;
  return made;
}

/**
 * @param {HTMLElement} trigger
 * @param {string} label
 * @param {Work} work
 */
export async function run(trigger, label, work) {
  if (running.has(label)) return;
  running.add(label);
  dismiss((notice) => notice.title === label || notice.role === "status");
  // A button that is really disabled would drop the keyboard's focus.
  trigger.ariaBusy = trigger.ariaDisabled = "true";
  try {
    const done = await work();
    if (done) tell(trigger, label, "status", done);
  } catch (error) {
    tell(trigger, label, "alert", `${label}: ${messageOf(error)}`);
  }
  trigger.ariaBusy = trigger.ariaDisabled = null;
  running.delete(label);
}

/**
 * @param {string} id
 * @param {(fields: Record<string, string>, submit: HTMLElement) => unknown} handle It gets the fields that are not empty.
 */
export function onSubmit(id, handle) {
  const form = find(id, HTMLFormElement);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const fields = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
    handle(Object.fromEntries(fields.filter(([, value]) => value)), event.submitter ?? form);
  });
  return form;
}

/**
 * Asks before something that cannot be undone.
 * @param {string} question
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(question, verb) {
  const dialog = find("confirm", HTMLDialogElement);
  find("question", HTMLElement).textContent = question;
  find("yes", HTMLElement).textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((answer) => (dialog.onclose = () => answer(dialog.returnValue === "yes")));
}

/** @param {(notice: HTMLElement) => boolean} isChosen */
export function dismiss(isChosen) {
  for (const notice of document.querySelectorAll(".notice")) {
    if (notice instanceof HTMLElement && isChosen(notice)) notice.remove();
  }
}

/**
 * In the trigger's dialog while that is open, and otherwise on the page.
 * @param {HTMLElement} trigger
 * @param {string} label
 * @param {"status" | "alert"} role
 * @param {string} text
 */
function tell(trigger, label, role, text) {
  const close = button("link", () => notice.remove(), "Dismiss");
  const notice = element("div", "notice row spread", element("span", "", text), close);
  Object.assign(notice, { role, title: label });
  (trigger.closest("dialog[open]")?.querySelector(".notices") ?? onPage).append(notice);
}
