import { once } from "node:events";
import type { Http2Session } from "node:http2";
import fc from "fast-check";
import { expect, test } from "vitest";
import { budget } from "../fuzz/budget.ts";
import { openSession, startProxyTo, startUpstream } from "./rig.ts";

const own = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("x-own-")));

test.each([0, 200, 4096, 65_536])("headers pass to and from node:http2 with a table of %i bytes", async (size) => {
  const upstream = await startUpstream("HTTP/2", ({ request, response }) => {
    response.writeHead(200, own(request.headers)).end();
  });
  let upstreamSession: Http2Session | undefined;
  upstream.server.on("session", (opened) => (upstreamSession = opened));
  const http2 = { hpack_table_size: size };
  const proxy = await startProxyTo(upstream.port, "HTTP/2", { http2, manager: { http2_protocol_options: http2 } });
  const session = openSession(proxy.port());
  const name = fc.nat(12).map((index) => `x-own-${index}`);
  const repeated = fc.constantFrom("", "a", "é".repeat(60), "b".repeat(900), "c".repeat(4100));
  const value = fc.oneof(
    repeated,
    fc.string().map((text) => text.trim()),
  );
  const tableSize = fc.option(fc.constantFrom(0, 100, 4096, 10_000), { freq: 2 });
  const property = fc.asyncProperty(fc.dictionary(name, value), tableSize, async (sent, headerTableSize) => {
    if (headerTableSize !== null) {
      session.settings({ headerTableSize });
      upstreamSession?.settings({ headerTableSize });
    }
    // A value enters Nuncio's table when it is repeated, and is sent as an index the third time.
    for (let round = 0; round < 3; round++) {
      const [headers] = await once(session.request(sent).resume(), "response");
      expect(headers[":status"]).toBe(200);
      expect(own(headers)).toEqual({ ...sent });
    }
  });
  await fc.assert(property, { ...budget(40), endOnFailure: true });
});
