// Text files over WASI. QuickJS has no `node:fs`, and no TextDecoder.

import { getDirectories } from "wasi:filesystem/preopens@0.2.12";

const CHUNK = 1n << 16n;

/**
 * Opens a file in the innermost of the job's directories that holds it.
 * @param {string} path
 * @param {"read" | "write"} access
 */
function open(path, access) {
  const absolute = path.startsWith("/") ? path : `/${path}`;
  const [{ directory, prefix }] = getDirectories()
    .map(([directory, name]) => ({ directory, prefix: name.replace(/\/?$/, "/") }))
    .filter(({ prefix }) => absolute.startsWith(prefix))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  return directory.openAt(
    {},
    absolute.slice(prefix.length),
    { truncate: access === "write" },
    { [access]: true },
  );
}

/** @param {string} path */
export function readText(path) {
  const file = open(path, "read");
  let escaped = "";
  for (let offset = 0n; ; ) {
    const [bytes, hasEnded] = file.read(CHUNK, offset);
    escaped += Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
    offset += BigInt(bytes.length);
    if (hasEnded) {
      file[Symbol.dispose]();
      return decodeURIComponent(escaped).replace(/^\ufeff/, "");
    }
  }
}

/**
 * @param {string} path
 * @param {string} text
 */
export function writeText(path, text) {
  const pieces = encodeURIComponent(text).match(/%..|./g) ?? [];
  const bytes = Uint8Array.from(pieces, (piece) =>
    piece.length > 1 ? Number.parseInt(piece.slice(1), 16) : piece.charCodeAt(0),
  );
  const file = open(path, "write");
  for (let offset = 0n; offset < bytes.length; ) {
    offset += file.write(bytes.slice(Number(offset)), offset);
  }
  file[Symbol.dispose]();
}
