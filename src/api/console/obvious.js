// The search that someone means who types a bare email address, number or name.

import { indexes, quoted } from "./api.js";

const PREFIX_CHARACTERS_MIN = 3;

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
  const words = text.match(/[\p{L}\p{N}]+/gu) ?? [];
  const starts = words.map((word) => (word.length < PREFIX_CHARACTERS_MIN ? word : `${word}*`));
  const byWords = ready.filter((index) => index.match !== "exact" && words.length);
  const queries = [starts, words].map((asked) => {
    const terms = byWords.map(
      ({ name, match }) => `data.${name}:"${(match === "prefix" ? asked : words).join(" ")}"`,
    );
    return [...terms, ...anywhere].join(" OR ");
  });
  return [...new Set([...queries, anywhere.join(" OR ")])];
}
