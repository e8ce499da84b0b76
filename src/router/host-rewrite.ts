import type { RequestHead } from "../http/head.ts";
import type { ForwardPolicy } from "../resources/forward-policy.ts";
import type { RouterConfig } from "../resources/router-config.ts";

/** `auto_host_rewrite`. It gives a copy, since the next attempt's host may have another name or none. */
export function addressedTo(
  hostname: string,
  head: RequestHead,
  policy: ForwardPolicy,
  config: RouterConfig | undefined,
): RequestHead {
  if (hostname === "") return head;
  const copy = head.clone();
  const { headers, authority } = copy;
  copy.authority = hostname;
  if (authority === "") return copy;
  if (!config?.suppressEnvoyHeaders) headers.set("x-envoy-original-host", authority);
  const forwarded = headers.get("x-forwarded-host");
  if (policy.appendsForwardedHost && forwarded?.split(",").at(-1)?.trim() !== authority) {
    headers.set("x-forwarded-host", forwarded ? `${forwarded},${authority}` : authority);
  }
  return copy;
}
