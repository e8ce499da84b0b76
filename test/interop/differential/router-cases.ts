// Pieces shared by the cases on retries, timeouts and mirroring.
import { filter, HEADER_MUTATION, route, router } from "../../support/config.ts";

export const append = (key, value) => ({ append: { header: { key, value } } });

/** A chain that shows each response's flags and details to the client. */
export const reporting = (routerConfig) => [
  filter("report", HEADER_MUTATION, {
    mutations: { response_mutations: [append("x-outcome", "%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%")] },
  }),
  router(routerConfig),
];

/** Makes the client internal, so that its x-envoy-* headers are obeyed. */
export const trusting = {
  use_remote_address: true,
  internal_address_config: { cidr_ranges: [{ address_prefix: "127.0.0.1", prefix_len: 32 }] },
};

export const at = (path, action, fields) => route("backend", action, { match: { path }, ...fields });

/** With no route timeout, so that what a retry is told to expect does not depend on the back-off. */
export const retrying = (path, policy, action, fields) =>
  at(
    path,
    { timeout: "0s", retry_policy: { retry_back_off: { base_interval: "0.001s" }, ...policy }, ...action },
    fields,
  );

export const outcome = (status, attempts, upstream = "backend") => ({
  response: { status },
  upstreams: { [upstream]: Array(attempts).fill({}) },
});
