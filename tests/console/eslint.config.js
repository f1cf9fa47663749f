import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  // The tests too have functions that run in the page.
  { languageOptions: { globals: globals.browser } },
  { files: ["tests/**"], languageOptions: { globals: globals.nodeBuiltin } },
];
