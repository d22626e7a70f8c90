// A job in JavaScript: a component that reads and writes the protocol's files.

import { getEnvironment } from "wasi:cli/environment@0.2.12";
import { readText, writeText } from "./files.js";

/** @typedef {{ files: string[], with: { except?: string[] } | null }} Input */
/** @typedef {{ path: string, line?: number, message: string }} Finding */

const SECTIONS = ["dependencies", "devDependencies", "optionalDependencies"];
const RANGE = /^$|^[\^~<>*]|^latest$|^\d+(\.\d+)?(\.[x*])?$|\|\|| - /;

/**
 * @param {string} path
 * @param {string[]} except
 * @returns {Finding[]}
 */
function findingsIn(path, except) {
  const text = readText(path);
  /** @type {Record<string, Record<string, string> | undefined>} */
  const manifest = JSON.parse(text);
  return SECTIONS.flatMap((section) =>
    Object.entries(manifest[section] ?? {})
      .filter(([name, version]) => RANGE.test(version) && !except.includes(name))
      .map(([name, version]) => {
        const offset = text.indexOf(JSON.stringify(name), text.indexOf(`"${section}"`));
        const line = text.slice(0, offset).split("\n").length;
        return { path, line, message: `${name} may be any version in "${version}"; name one` };
      }),
  );
}

export const run = {
  run() {
    const variables = Object.fromEntries(getEnvironment());
    /** @type {Input} */
    const input = JSON.parse(readText(variables.PINFOLD_INPUT));
    const findings = input.files.flatMap((path) => {
      try {
        return findingsIn(path, input.with?.except ?? []);
      } catch (error) {
        return [{ path, message: `cannot be read as JSON in UTF-8: ${error}` }];
      }
    });
    writeText(variables.PINFOLD_FINDINGS, findings.map((finding) => `${JSON.stringify(finding)}\n`).join(""));
    writeText(variables.PINFOLD_OUTPUT, JSON.stringify({ checked: input.files.length }));
    if (findings.length > 0) {
      // A component's way to exit with 1. An `Error` would trap.
      throw undefined;
    }
  },
};
