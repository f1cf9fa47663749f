// Builds the page from nodes. A string only ever becomes a text node, never markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} className
 * @param {() => void} onClick
 * @param {...(Node | string)} children
 */
export function button(className, onClick, ...children) {
  const made = element("button", className, ...children);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function find(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

/** @param {number} number */
export const count = (number) => number.toLocaleString("en");

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {string} time */
export const when = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;

/** @param {string} text */
export const quiet = (text) => element("div", "quiet", text);

/**
 * @param {string[]} headings
 * @param {(Node | string)[][]} rows
 * @param {string} none What to say in place of an empty table.
 */
export function table(headings, rows, none) {
  if (!rows.length) return element("p", "quiet", none);
  const head = element("tr", "", ...headings.map((heading) => element("th", "", heading)));
  const body = rows.map((cells) => element("tr", "", ...cells.map((it) => element("td", "", it))));
  return element("table", "", element("thead", "", head), element("tbody", "", ...body));
}

/**
 * Runs `work`, and shows in `fault` why it failed.
 * @param {HTMLElement} fault
 * @param {() => Promise<unknown>} work
 */
export async function attempt(fault, work) {
  fault.textContent = "";
  await work().catch((error) => (fault.textContent = messageOf(error)));
}

/**
 * @param {string} id
 * @param {(fields: Record<string, string>) => unknown} handle It gets the fields that are not empty.
 */
export function onSubmit(id, handle) {
  const form = find(id, HTMLFormElement);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const fields = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
    handle(Object.fromEntries(fields.filter(([, value]) => value)));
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

/** Gives a test of whether no later request has begun, so that a slow reply replaces nothing. */
export function turns() {
  let latest = 0;
  return () => {
    const own = ++latest;
    return () => own === latest;
  };
}
