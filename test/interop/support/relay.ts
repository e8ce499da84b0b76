import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

const FRAME_HEADER_BYTES = 9;
const DATA_FRAME = 0;

/** How much of a DATA frame from the control plane gets through. Any answer but undefined then cuts the connection. */
type Cutter = () => "none" | "half" | "all" | undefined;

/** A loopback TCP relay in front of the control plane, which can cut or silence its connections. */
export async function startRelay(targetPort: number) {
  const links = new Set<{ silent: boolean; cut(): void }>();
  const relay = {
    port: 0,
    accepted: 0,
    cutter: (() => undefined) as Cutter,
    open: () => links.size,
    cutAll() {
      for (const link of links) link.cut();
    },
    /** The connections that are open stay so, and carry nothing more. */
    silence() {
      for (const link of links) link.silent = true;
    },
  };
  const server = createServer({ noDelay: true }, (client) => {
    const plane = connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
    const link = {
      silent: false,
      cut() {
        links.delete(link);
        plane.destroy();
        client.destroySoon();
      },
    };
    links.add(link);
    relay.accepted++;
    for (const socket of [client, plane]) socket.on("error", link.cut).on("close", link.cut);
    client.on("data", (chunk) => link.silent || plane.write(chunk));
    let pending = Buffer.alloc(0);
    plane.on("data", (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      while (!link.silent && pending.length >= FRAME_HEADER_BYTES) {
        const length = FRAME_HEADER_BYTES + pending.readUIntBE(0, 3);
        if (pending.length < length) return;
        const part = pending[3] === DATA_FRAME ? relay.cutter() : undefined;
        client.write(pending.subarray(0, { none: 0, half: length >> 1, all: length }[part ?? "all"]));
        if (part !== undefined) return link.cut();
        pending = pending.subarray(length);
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    relay.cutAll();
  });
  relay.port = server.address().port;
  return relay;
}
