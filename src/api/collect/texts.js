// Every word that a frame shows or tells a visitor. The page's `labels` replace any of them.

/** @type {Record<string, string>} */
export const TEXTS = {
  name: "Name on card",
  number: "Card number",
  expiry: "Expiry date",
  expiryPlaceholder: "MM / YY",
  code: "Security code",
  routing: "Routing number",
  account: "Account number",
  iban: "IBAN",
  ssn: "Social Security number",

  nameMissing: "Enter the name on the card.",
  numberShort: "Enter the whole card number.",
  numberLong: "The card number has too many digits.",
  numberWrong: "Check the card number.",
  expiryWrong: "Enter it as MM / YY.",
  expiryPast: "The card has expired.",
  expiryFar: "Check the year.",
  codeOfThree: "Enter its 3 digits.",
  codeOfFour: "Enter its 4 digits.",
  routingWrong: "Check the routing number. It has 9 digits.",
  accountWrong: "Check the account number. It has 3 to 17 digits.",
  ibanWrong: "Check the IBAN.",
  ssnWrong: "Enter its 9 digits.",

  saving: "Saving…",
  copy: "Copy",
  copied: "Copied",
  selected: "Selected",

  incomplete: "The details are not complete.",
  unavailable: "This is not available right now. Please try again in a moment.",
  timeout: "This is taking too long. Please try again.",
  expired: "This page has expired. Please reload it.",
  refused: "This could not be done. Please contact us if it happens again.",
};

/** A failure for the page. Its code names the text for the visitor, and its detail is for the developer. */
export class Failure extends Error {
  /** @param {string} code @param {string} [detail] @param {number} [status] */
  constructor(code, detail, status) {
    super(TEXTS[code]);
    this.code = code;
    this.detail = detail;
    this.status = status;
  }
}

/** @param {Record<string, unknown>} labels */
export function replaceTexts(labels) {
  for (const [name, text] of Object.entries(labels)) {
    if (!Object.hasOwn(TEXTS, name)) throw new Failure("refused", `labels.${name} is not known`);
    TEXTS[name] = String(text ?? TEXTS[name]);
  }
}
