import type { Reset, ResetCause } from "../http/exchange.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { ResponseFlag } from "../http/stream-info.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { TryTimeout } from "./try-timers.ts";

export const NO_ROUTER = new LocalReply(503, "no router filter is configured", { details: "missing_router" });
export const NO_ROUTE = new LocalReply(404, "", { details: "route_not_found", flag: "NR" });
export const NO_HOST = new LocalReply(503, "no healthy upstream", { details: "no_healthy_upstream", flag: "UH" });

const NO_ORIGINAL_DESTINATION = new LocalReply(
  503,
  "no healthy upstream: Nuncio cannot read a connection's original destination from the kernel",
  { details: "original_destination_unavailable", flag: "UH" },
);

export function noHostReply({ discovery }: ClusterConfig): LocalReply {
  return discovery.kind === "original" && discovery.header === undefined ? NO_ORIGINAL_DESTINATION : NO_HOST;
}

export function plaintextReply(cluster: string): LocalReply {
  const body = `an https request was not sent: cluster "${cluster}" would carry it without TLS`;
  return new LocalReply(503, body, { details: "upstream_not_tls" });
}

export const RESET_FLAGS: Readonly<Record<ResetCause, ResponseFlag>> = {
  "local reset": "LR",
  "remote reset": "UR",
  "remote error with CONNECT request": "UR",
  "remote refused stream reset": "UR",
  "local connection failure": "UF",
  "remote connection failure": "UF",
  "connection timeout": "UF",
  "connection termination": "UC",
  "protocol error": "UPE",
  overflow: "UO",
};

export function noClusterReply(status: number): LocalReply {
  return new LocalReply(status, "", { details: "cluster_not_found", flag: "NC" });
}

export function timeoutReply(details: TryTimeout | "response_timeout", with204: boolean): LocalReply {
  return new LocalReply(with204 ? 204 : 504, with204 ? "" : "upstream request timeout", { details, flag: "UT" });
}

export function streamExpiredReply(requestComplete: boolean): LocalReply {
  return new LocalReply(requestComplete ? 504 : 408, "upstream max stream duration reached", {
    details: "upstream_max_stream_duration_reached",
    flag: "UMSDR",
  });
}

export function resetReply(reset: Reset, retried: boolean, responseBegun: boolean, envoyHeaders: boolean): LocalReply {
  const cause = reset.detail ? `${reset.cause}|${reset.detail}` : reset.cause;
  const reason = `${retried ? "retried and the latest " : ""}reset reason: ${reset.cause}`;
  const when = responseBegun ? "after" : "before";
  return new LocalReply(
    reset.cause === "protocol error" ? 502 : 503,
    `upstream connect error or disconnect/reset before headers. ${reason}`,
    {
      details: `upstream_reset_${when}_response_started{${cause.replaceAll(" ", "_")}}`,
      flag: RESET_FLAGS[reset.cause],
      headers: envoyHeaders && reset.cause === "overflow" ? [["x-envoy-overloaded", "true"]] : undefined,
    },
  );
}
