import { TOKEN_BYTES } from "./syntax.ts";

const WORDS = `accept accept-encoding accept-language accept-ranges access-control-allow-origin age authorization
  baggage cache-control connection content-encoding content-language content-length content-type cookie date etag
  expect expires forwarded host if-modified-since if-none-match keep-alive last-modified location origin pragma
  proxy-connection range referer sec-fetch-dest sec-fetch-mode sec-fetch-site server set-cookie
  strict-transport-security te traceparent tracestate trailer transfer-encoding upgrade user-agent vary via
  x-content-type-options x-envoy-attempt-count x-envoy-expected-rq-timeout-ms x-envoy-upstream-service-time
  x-forwarded-for x-forwarded-host x-forwarded-proto x-powered-by x-real-ip x-request-id`.split(/\s+/);

const SLOTS = 512;

export function nextHash(hash: number, lowerCaseByte: number): number {
  return (hash * 33 + lowerCaseByte) & (SLOTS - 1);
}

function buildTable(): readonly string[] {
  const table = Array.from({ length: SLOTS }, () => "");
  // V8 interns property keys, and two interned strings are compared by their addresses.
  for (const name of Object.keys(Object.fromEntries(WORDS.map((word) => [word, true])))) {
    let slot = Buffer.from(name).reduce(nextHash, 0);
    while (table[slot] !== "") slot = (slot + 1) % SLOTS;
    table[slot] = name;
  }
  return table;
}

const TABLE = buildTable();

/** The lower case of a header name, without making a string, if the name is a common one. */
export function commonName(bytes: Buffer, from: number, to: number, hash: number): string | undefined {
  const length = to - from;
  for (let slot = hash; ; slot = (slot + 1) % SLOTS) {
    const name = TABLE[slot] as string;
    if (name.length === 0) return undefined;
    if (name.length !== length) continue;
    let same = 0;
    while (same < length && TOKEN_BYTES[bytes[from + same] as number] === name.charCodeAt(same)) same++;
    if (same === length) return name;
  }
}
