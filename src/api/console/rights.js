// Who is signed in, and so what to offer. This only spares a refusal: the vault checks every call.

/** @type {import("./api.js").Caller} */
export let caller;

/** @param {typeof caller} signedIn */
export function setCaller(signedIn) {
  caller = signedIn;
  for (const part of document.querySelectorAll("[data-needs]")) {
    if (part instanceof HTMLElement) part.hidden = !may(...(part.dataset.needs ?? "").split(" "));
  }
}

/** Whether it has any of them, anywhere. @param {...string} permissions */
export const may = (...permissions) => permissions.some((it) => caller.permissions.includes(it));

/**
 * @param {string} permission
 * @param {HTMLElement} part
 */
export const needing = (permission, part) => (may(permission) ? part : "");
