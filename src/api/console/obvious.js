// The search that someone means who types a bare email address, number or name.

import { indexes, quoted } from "./api.js";

/** What can stand before a `*`: three letters or digits, or one of a script without spaces. */
const PREFIX = /[\p{L}\p{N}]{3}$|[\p{sc=Han}\p{sc=Hira}\p{sc=Kana}\p{sc=Hang}\p{sc=Thai}]$/u;

/** @param {string} text */
export const isBare = (text) => text !== "" && !/^[^"]*[\w.]:/.test(text);

/**
 * The queries to try, each if the one before is refused. A key may lack the right to prefixes.
 * @param {string} text
 */
export async function obviousQueries(text) {
  const value = quoted(text);
  const named = [`object_id:${value}`, `id:${value}`];
  if (/^\d{4}$/.test(text)) return [[`last4:${text}`, `data:${text}`, ...named].join(" OR ")];
  const anywhere = [`data:${value}`, ...named];
  const ready = (await indexes().catch(() => [])).filter((index) => index.status === "ready");
  const exact = ready.filter((index) => index.match === "exact");
  anywhere.push(...exact.map((index) => `data.${index.name}:${value}`));
  if (/^\+?[\d ()-]+$/.test(text)) return [[`number:${value}`, ...anywhere].join(" OR ")];
  const words = text.match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}'’-]*/gu) ?? [];
  const starts = words.map((word) => (PREFIX.test(word) ? `${word}*` : word));
  const byWords = ready.filter(({ match }) => !["exact", "range"].includes(match) && words.length);
  const queries = [starts, words].map((asked) => {
    const terms = byWords.map(
      ({ name, match }) => `data.${name}:"${(match === "words" ? words : asked).join(" ")}"`,
    );
    return [...terms, ...anywhere].join(" OR ");
  });
  return [...new Set([...queries, anywhere.join(" OR ")])];
}
