import { once } from "node:events";
import { createServer as createHttp2Server } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { expect, it, onTestFinished } from "vitest";
import { makeAuthority } from "../support/certificates.ts";
import { converse, halfOpenServer } from "../support/tcp.ts";
import { sendTls } from "../support/tls-client.ts";
import {
  gateway,
  get,
  namedBackend,
  server,
  service,
  startGateway,
  to,
  under,
  virtualService,
} from "./support/gateway.ts";
import { resource } from "./support/istiod.ts";
import { API_TYPES } from "./support/proxy.ts";

const TCP_PORT = 9000;
const PASSTHROUGH_PORT = 9443;

async function listen(name, backend) {
  await once(backend.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void backend.close());
  return { name, port: backend.address().port };
}

it.each(API_TYPES)(
  "a gateway passes TCP and TLS through, and keeps the mesh's access log, over %s",
  async (apiType) => {
    const authority = await makeAuthority("backends");
    const tlsBackend = async (name) => {
      const { cert, key } = await authority.issue(name);
      return listen(
        name,
        createHttpsServer({ cert, key }, (_request, response) => response.end(name)),
      );
    };
    const echo = await listen(
      "echo",
      halfOpenServer((socket) => socket.on("error", () => {}).pipe(socket)),
    );
    const http2 = await listen(
      "h2",
      createHttp2Server((request, response) => response.end(request.httpVersion)),
    );
    const { istiod, proxy } = await startGateway(
      apiType,
      [
        gateway([
          server(8080, "HTTP"),
          server(TCP_PORT, "TCP"),
          server(PASSTHROUGH_PORT, "TLS", { tls: { mode: "PASSTHROUGH" } }),
        ]),
        service("web", [await namedBackend("web")]),
        service("h2", [http2], { protocol: "HTTP2" }),
        service("echo", [echo], { protocol: "TCP" }),
        service("bank", [await tlsBackend("bank")], { protocol: "TLS" }),
        service("mail", [await tlsBackend("mail")], { protocol: "TLS" }),
        virtualService({
          http: [{ ...under("/h2"), ...to("h2") }, to("web")],
          tcp: [{ match: [{ port: TCP_PORT }], ...to("echo") }],
          tls: ["bank", "mail"].map((name) => ({
            match: [{ port: PASSTHROUGH_PORT, sniHosts: [`${name}.test`] }],
            ...to(name),
          })),
        }),
        resource("AuthorizationPolicy", "deny", {
          action: "DENY",
          rules: [{ from: [{ source: { ipBlocks: ["127.0.0.9"] } }] }],
        }),
      ],
      { accessLogFile: "/dev/stdout" },
    );

    const tcp = { host: "127.0.0.1", port: TCP_PORT };
    expect(await converse(tcp, "ping")).toBe("ping");
    expect(await converse({ ...tcp, localAddress: "127.0.0.9" }, "ping")).toBe("");

    for (const name of ["bank", "mail"]) {
      const answer = await sendTls({ port: PASSTHROUGH_PORT, servername: `${name}.test` });
      expect(answer).toMatchObject({ body: name, handshake: { server: name } });
    }
    expect((await sendTls({ port: PASSTHROUGH_PORT, servername: "other.test" })).status).toBe("refused");

    expect((await get("/h2")).body).toBe("2.0");
    expect((await get("/page?q=1")).body).toBe("web");
    for (const line of [
      /"GET \/page\?q=1 HTTP\/1\.1" 200 - via_upstream - "-" 0 3 .* outbound\|80\|\|web\.test /,
      /"- - -" 0 - - - "-" 4 4 .* outbound\|80\|\|echo\.test /,
      /outbound\|80\|\|bank\.test .* bank\.test -$/m,
    ]) {
      await expect.poll(() => proxy.child.stdout, { timeout: 15_000 }).toMatch(line);
    }
    expect(istiod.nacks()).toEqual([]);
  },
);
