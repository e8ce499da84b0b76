import type { RequestHead } from "../../http/head.ts";

const LONGEST_PATH = 256;

/** The realm of a `www-authenticate` challenge when none is configured: the URI that the client asked for. */
export function requestRealm({ scheme, authority, headers }: RequestHead, path: string): string {
  return quoteRealm(`${scheme}://${authority}${(headers.get("x-envoy-original-path") ?? path).slice(0, LONGEST_PATH)}`);
}

export function quoteRealm(realm: string): string {
  return `realm="${realm.replace(/["\\]/g, "\\$&")}"`;
}
