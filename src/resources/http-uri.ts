import type { SupportTable } from "../schema/support.ts";

/** Several filters name a server with this message. */
export const httpUriSupport: SupportTable = {
  "envoy.config.core.v3.HttpUri": { implemented: ["uri", "cluster", "timeout"] },
};
