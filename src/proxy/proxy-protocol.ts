import type { Socket } from "node:net";
import { decodeProxyHeader } from "../http/proxy-protocol.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { type ProxyProtocolFilter, selectTlvs } from "../resources/proxy-protocol.ts";

/** What a header changes in a connection's info. */
export type Proxied = Pick<ConnectionInfo, "remote" | "local" | "proxyTlvs">;

/**
 * Takes the PROXY header off a socket, puts back what follows it, and leaves the socket paused. `done` gets nothing if
 * no client is named. After a bad or unfinished header the socket is destroyed instead. The caller limits the wait.
 */
export function readProxyHeader(
  socket: Socket,
  config: ProxyProtocolFilter,
  done: (proxied: Proxied | undefined) => void,
): void {
  let chunks: Buffer[] = [];
  let length = 0;
  let needs = 1;
  const refuse = (): void => void socket.destroy();
  const finish = (rest: Buffer, proxied?: Proxied): void => {
    socket.off("data", onData).off("end", refuse).pause();
    if (rest.length > 0) socket.unshift(rest);
    done(proxied);
  };
  const onData = (chunk: Buffer): void => {
    chunks.push(chunk);
    length += chunk.length;
    if (length < needs) return;
    const bytes = Buffer.concat(chunks);
    chunks = [bytes];
    const decoded = decodeProxyHeader(bytes, config.disallowedVersions);
    if (decoded.kind === "partial") needs = decoded.needs;
    else if (decoded.kind === "absent" && config.optional) finish(bytes);
    else if (decoded.kind !== "header") refuse();
    else {
      const { addresses, tlvs } = decoded.header;
      const proxyTlvs = selectTlvs(tlvs, config.passedTlvs);
      finish(bytes.subarray(decoded.length), addresses && { ...addresses, proxyTlvs });
    }
  };
  socket.on("data", onData).on("end", refuse).resume();
}
