// Every value that is left out of the comparison. A mask replaces a value, so its presence still counts.
import { createHash } from "node:crypto";
import { updateAt } from "./dotted-path.ts";

const UUID = /[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}/g;
const HTTP_DATE = /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/;
const LONGEST_SHOWN = 4096;

function maskText(text, key, { serverName, ports, folder, given }) {
  if (key === "server" && text === serverName) return "<server>";
  if (key === "date" && HTTP_DATE.test(text) && Math.abs(Date.parse(text) - Date.now()) < 60_000) return "<date>";
  if (key === "x-envoy-upstream-service-time" && /^\d+$/.test(text) && !given.includes(`"${key}":"${text}"`)) {
    return "<ms>";
  }
  if (key === "content-length") return text;
  const masked = text
    .replaceAll(folder, "<folder>")
    .replace(UUID, (id) => (given.includes(id) ? id : "<uuid>"))
    .replace(/(?<![\w.-])\d{4,5}(?![\w.-])/g, (digits) => {
      const owner = ports.find(([, port]) => port === Number(digits));
      return owner ? `<${owner[0]} port>` : digits;
    });
  if (masked.length <= LONGEST_SHOWN) return masked;
  return `<${masked.length} bytes, sha256 ${createHash("sha256").update(masked).digest("hex")}>`;
}

function maskValue(value, key, context) {
  if (Buffer.isBuffer(value)) return maskText(value.toString("latin1"), key, context);
  if (typeof value === "string") return maskText(value, key, context);
  if (Array.isArray(value)) return value.map((item) => maskValue(item, key, context));
  if (value === null || typeof value !== "object") return value;
  if (value instanceof Map || value instanceof Set) return maskValue([...value], key, context);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([name, item]) => [name, maskValue(item, name.toLowerCase(), context)]));
}

/** Returns a masked copy. `given` is the text of the config and request: an id found there was not generated. */
export function mask(observation, context) {
  const masked = maskValue(observation, "", context);
  for (const path of context.varies ?? []) {
    updateAt(masked, path, (value) => (value === undefined ? value : String(value).replace(/\d+/g, "<n>")));
  }
  return masked;
}
