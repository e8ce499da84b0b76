import type { RequestHead } from "../http/head.ts";

/** `keepOriginal` adds `x-envoy-original-host`. */
export function replaceHost(head: RequestHead, host: string, appendForwarded: boolean, keepOriginal: boolean): void {
  const { authority, headers } = head;
  head.authority = host;
  if (authority === "") return;
  if (appendForwarded) {
    const earlier = headers.get("x-forwarded-host");
    if (!earlier) headers.set("x-forwarded-host", authority);
    else if (earlier.split(",").at(-1) !== authority) headers.set("x-forwarded-host", `${earlier},${authority}`);
  }
  if (keepOriginal) headers.set("x-envoy-original-host", authority);
}
