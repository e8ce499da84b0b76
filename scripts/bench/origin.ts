import { startNginx } from "./nginx.ts";
import type { Rig } from "./rig.ts";

export const SMALL_BODY = Buffer.alloc(64, "small ");
export const LARGE_BODY = Buffer.alloc(1 << 20, "a large body ");
/** A gRPC frame whose message has the small body as field 1. */
export const GRPC_FRAME = Buffer.concat([Buffer.from([0, 0, 0, 0, 66, 0x0a, 64]), SMALL_BODY]);
export const GRPC_PATH = "/bench.Echo/Say";

export interface Origin {
  http1: number;
  http2: number;
}

/** The first is 127.0.0.1. */
export function loopbackAddresses(count: number): string[] {
  return Array.from({ length: count }, (_, index) => `127.0.${Math.floor(index / 250)}.${(index % 250) + 1}`);
}

/** HTTP/1.1 is served on so many loopback addresses. */
export async function startOrigin(rig: Rig, addresses = 1): Promise<Origin> {
  const origin = { http1: await rig.freePort(), http2: await rig.freePort() };
  const listens = loopbackAddresses(addresses).map((address) => `listen ${address}:${origin.http1};`);
  // `return` alone would answer before the request's message came, and reset the stream. `mirror` waits for it.
  const server = `server {
    ${listens.join(" ")}
    listen 127.0.0.1:${origin.http2} http2;
    default_type text/plain;
    location / { return 200 "${SMALL_BODY}"; }
    location = /filtered { add_header x-seen "$http_x_request_filter $http_x_attempt_filter"; return 200 "${SMALL_BODY}"; }
    location = /large { sendfile on; alias ${rig.write("large", LARGE_BODY)}; }
    location = ${GRPC_PATH} { root ${rig.folder}; mirror /discard; try_files /absent @grpc; }
    location = /discard { return 204; }
    location @grpc { default_type application/grpc; add_trailer grpc-status 0; return 200 "${GRPC_FRAME}"; }
  }`;
  await startNginx(rig, "load", origin.http1, server);
  return origin;
}
