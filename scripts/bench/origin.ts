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

export async function startOrigin(rig: Rig): Promise<Origin> {
  const origin = { http1: await rig.freePort(), http2: await rig.freePort() };
  // `return` alone would answer before the request's message came, and reset the stream. `mirror` waits for it.
  const server = `server {
    listen 127.0.0.1:${origin.http1};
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
