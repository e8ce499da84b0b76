import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, test } from "vitest";
import {
  cluster,
  listener,
  protocolOptions,
  route,
  routeTable,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { begin, openSession, PAIRINGS, startProxyTo, startUpstream } from "./rig.ts";

const highBytes = Buffer.from(Array.from({ length: 128 }, (_, index) => 128 + index)).toString("latin1");
const HEADERS = {
  "x-bytes": highBytes,
  "x-spaces": 'a  b\t"c" ,d',
  "x-empty": "",
  "x-twice": ["2", "1"],
  "accept-encoding": "GZIP;q=0.50",
};
const FIELDS = Object.entries(HEADERS).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));

const ownFields = (raw) =>
  raw.flatMap((name, index) => (index % 2 === 0 && name in HEADERS ? [[name, raw[index + 1]]] : []));

async function responseFields(version, port) {
  if (version === "HTTP/2") return (await once(openSession(port).request(HEADERS), "response"))[2];
  const [response] = await once(request({ host: "127.0.0.1", port, agent: false, headers: HEADERS }).end(), "response");
  return response.resume().rawHeaders;
}

/** Resolves once the upstream has accepted the upgrade, to the way to leave. */
async function openWebSocket(version, port) {
  if (version === "HTTP/2") {
    const session = openSession(port);
    await once(session, "remoteSettings");
    const stream = session.request({ ":method": "CONNECT", ":protocol": "websocket", ":path": "/" });
    const [headers] = await once(
      stream.on("error", () => {}),
      "response",
    );
    expect(headers[":status"]).toBe(200);
    return () => session.destroy();
  }
  const headers = { connection: "upgrade", upgrade: "websocket" };
  const [, socket] = await once(request({ host: "127.0.0.1", port, agent: false, headers }).end(), "upgrade");
  return () => socket.resetAndDestroy();
}

describe.each(PAIRINGS)("from %s to %s", (downstream, version) => {
  test("end-to-end headers pass byte for byte, both ways", async () => {
    const upstream = await startUpstream(version, ({ response }) => response.writeHead(200, HEADERS).end());
    const proxy = await startProxyTo(upstream.port, version);
    expect(ownFields(await responseFields(downstream, proxy.port()))).toEqual(FIELDS);
    expect(ownFields(upstream.calls[0].request.rawHeaders)).toEqual(FIELDS);
  });

  test.each(["upload", "download"])("a client that leaves during its %s is no longer counted", async (stage) => {
    const upstream = await startUpstream(version, ({ response }) => stage === "download" && response.write("half"));
    const protocol = version === "HTTP/2" ? { http2_protocol_options: {} } : { http_protocol_options: {} };
    const backend = cluster("backend", [upstream.port], {
      ...protocolOptions({ explicit_http_config: protocol }),
      circuit_breakers: { thresholds: [{ max_requests: 1 }] },
    });
    const routes = routeTable("routes", [route("backend")]);
    const proxy = await startTestProxy(staticBootstrap([listener({ routes })], [backend]));
    for (const turn of [0, 1]) {
      const client = begin(downstream, proxy.port());
      client.body[stage === "upload" ? "write" : "end"]("x");
      await until(() => (stage === "upload" ? upstream.calls[turn]?.bytes === 1 : client.seen.body === "half"));
      expect((await proxy.send()).body).toContain("overflow");
      client.hangUp();
      await until(() => upstream.calls[turn].closed);
    }
  });

  test("a client that leaves during an upgrade cancels the upstream", async () => {
    const upstream = await startUpstream(version);
    let open = 0;
    const hold = (tunnel) => {
      open++;
      tunnel.on("error", () => {}).on("close", () => open--);
      tunnel.on("end", () => tunnel.end()).resume();
    };
    upstream.server.on("upgrade", (_request, socket) => {
      hold(socket);
      socket.write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n");
    });
    upstream.server.on("connect", ({ stream }) => {
      hold(stream);
      stream.respond({ ":status": 200 });
    });
    const http2 = { allow_connect: true };
    const manager = { upgrade_configs: [{ upgrade_type: "websocket" }], http2_protocol_options: http2 };
    const proxy = await startProxyTo(upstream.port, version, { manager, http2 });
    const leave = await openWebSocket(downstream, proxy.port());
    expect(open).toBe(1);
    leave();
    await until(() => open === 0);
  });
});
