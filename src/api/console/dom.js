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
export const messageOf = (error) =>
  sentence(error instanceof Error ? error.message : String(error));

/** The vault's messages have no full stop, and may start with a field's name. @param {string} text */
export const sentence = (text) =>
  text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1)).replace(/\.?$/, ".");

/**
 * @param {number} number
 * @param {string} noun
 */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {string} time */
export const when = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;

/** @param {string} text */
export const quiet = (text) => element("div", "quiet", text);

/** @param {...(Node | string)} children */
export const lines = (...children) => element("div", "", ...children);

/** @param {string} text */
export const code = (text) => element("code", "", text);

/** @param {string} text */
export const flag = (text) => element("span", "label flag", text);

/**
 * @param {string} label
 * @param {number} share
 */
export const progress = (label, share) =>
  Object.assign(element("progress", ""), { value: Math.min(1, share), ariaLabel: label });

/**
 * @param {(HTMLElement | string)[]} headings
 * @param {(Node | string)[][]} rows
 * @param {string} none What to say in place of an empty table.
 */
export function table(headings, rows, none) {
  if (!rows.length) return element("p", "quiet", none);
  const head = element("tr", "", ...headings.map((heading) => element("th", "", heading)));
  /** A narrow window shows each value under its heading. @type {(value: Node | string, at: number) => HTMLElement} */
  const cell = (value, at) => {
    const made = element("td", "", value);
    if (made.textContent) made.dataset.heading = head.children[at].textContent ?? "";
    return made;
  };
  const body = rows.map((cells) => element("tr", "", ...cells.map(cell)));
  return element("table", "", element("thead", "", head), element("tbody", "", ...body));
}
