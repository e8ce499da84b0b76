import type { Reset, ResetCause } from "../http/exchange.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { ResponseFlag } from "../http/stream-info.ts";
import { isConnectionFailure } from "./retry-conditions.ts";

export const NO_ROUTER = new LocalReply(503, "no router filter is configured", { details: "missing_router" });
export const NO_ROUTE = new LocalReply(404, "", { details: "route_not_found", flag: "NR" });
export const NO_CLUSTER = new LocalReply(503, "", { details: "cluster_not_found", flag: "NC" });
export const NO_HOST = new LocalReply(503, "no healthy upstream", { details: "no_healthy_upstream", flag: "UH" });
export const TIMEOUT = new LocalReply(504, "upstream request timeout", { details: "response_timeout", flag: "UT" });
export const PER_TRY_TIMEOUT = new LocalReply(504, "upstream request timeout", {
  details: "upstream_per_try_timeout",
  flag: "UT",
});

const RESET_FLAGS: Readonly<Record<ResetCause, ResponseFlag>> = {
  "local reset": "LR",
  "remote reset": "UR",
  "remote refused stream reset": "UR",
  "local connection failure": "UF",
  "remote connection failure": "UF",
  "connection timeout": "UF",
  "connection termination": "UC",
  "protocol error": "UPE",
  overflow: "UO",
};

export function resetReply(reset: Reset, retried: boolean, responseBegun: boolean): LocalReply {
  const transport = isConnectionFailure(reset) && reset.detail ? `, transport failure reason: ${reset.detail}` : "";
  const reason = `${retried ? "retried and the latest " : ""}reset reason: ${reset.cause}${transport}`;
  const when = responseBegun ? "after" : "before";
  return new LocalReply(
    reset.cause === "protocol error" ? 502 : 503,
    `upstream connect error or disconnect/reset before headers. ${reason}`,
    {
      details: `upstream_reset_${when}_response_started{${reset.cause.replaceAll(" ", "_")}}`,
      flag: RESET_FLAGS[reset.cause],
    },
  );
}
