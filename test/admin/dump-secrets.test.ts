import { defineDumpFilter, defineFilter } from "nuncio";
import { expect, it, onTestFinished } from "vitest";
import { streamDump } from "../../src/admin/dump-client.ts";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { plugInOf } from "../../src/sdk/register-filter.ts";
import { inline, makeAuthority, TLS, upstreamTls } from "../support/certificates.ts";
import {
  adsBootstrap,
  cluster,
  discovered,
  listener,
  resource,
  route,
  router,
  routeTable,
  startTestProxy,
  typed,
  until,
} from "../support/proxy.ts";
import { rpcClient } from "./rig.ts";

/** It has the shape of a format operator's name, which an error might quote. */
const MARKER = "MARKER_7F3A";
const LOGIN = "acme.Login";

/** The marker as text, and as base64 at each of the three offsets that it can have. */
const SPELLINGS = [MARKER, ...[0, 1, 2].map((skip) => btoa(MARKER.slice(skip)).slice(0, 8))];

it("shows a marker in no dump, log, NACK, history or explanation, accepted or rejected", async () => {
  const { cert, key } = await (await makeAuthority("root")).issue("client");
  const resources = (revision, broken) => {
    const marker = `${MARKER}_${revision}`;
    const certificate = { certificate_chain: inline(cert), private_key: inline(broken ? marker : `${marker}\n${key}`) };
    const nested = resource.filter("inner", typed(`${TLS}.TlsCertificate`, { private_key: inline(marker) }));
    const header = { key: "authorization", value: broken ? `${marker} %${marker}%` : marker };
    const login = { type_url: `type.googleapis.com/${LOGIN}`, value: { user: broken ? 1 : "ada", password: marker } };
    return [
      resource.listener(
        listener({
          routes: "routes",
          filters: broken ? [] : [discovered("login", [LOGIN]), router()],
          metadata: { typed_filter_metadata: { nested } },
        }),
      ),
      resource.routes(routeTable("routes", [route("api", {}, { request_headers_to_add: [{ header }] })])),
      resource.cluster(cluster("api", [1], upstreamTls({ tls_certificates: [certificate] }))),
      resource.filter("login", typed("xds.type.v3.TypedStruct", login)),
    ];
  };
  const validate = (value) =>
    value.user === "ada" ? { value } : { issues: [{ message: "bad user", path: ["user"] }] };
  const shown = [];
  const filters = [
    defineFilter({
      name: "login",
      config: {
        type: LOGIN,
        schema: { "~standard": { version: 1, vendor: "test", validate } },
        sensitive: ["password"],
      },
      create: () => ({}),
    }),
    defineDumpFilter({ name: "spy", keep: ({ config }) => shown.push(JSON.stringify(config ?? {})) > 0 }),
  ].map(plugInOf);
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  const nacks = new Set();
  server.on("answer", ({ error }) => error && nacks.add(error));
  server.set(resources(1, false));
  const proxy = await startTestProxy(adsBootstrap(server.port), { filters });
  const rpc = rpcClient(proxy);
  const look = async () => {
    for (const path of [
      ...["include_eds", "virtual_host=all", "state=active,rejected", "predicate=spy"].map((q) => `/config_dump?${q}`),
      "/history",
      "/explain?listener=web&url=http://shop/",
    ]) {
      const { status, body } = await proxy.admin(path);
      expect([path, status]).toEqual([path, 200]);
      expect(body).toContain("api");
      shown.push(body);
    }
    let streamed = "";
    for await (const chunk of streamDump(`127.0.0.1:${proxy.adminPort}`, {})) streamed += chunk;
    shown.push(streamed, JSON.stringify([await rpc.dump(), await rpc.fetchStatus()]));
  };

  await look();
  server.set(resources(2, false));
  const current = ({ resource: held }) => held && Buffer.from(held.bytes).includes(`${MARKER}_2`);
  await until(() => [...proxy.view.cacheEntries()].filter(current).length === 4);
  await look();
  expect(nacks.size).toBe(0);
  server.set(resources(3, true));
  await until(() => nacks.size === 4);
  await look();

  for (const output of [...shown, ...nacks, ...proxy.logs]) {
    for (const spelling of SPELLINGS) {
      const at = output.indexOf(spelling);
      expect(at < 0 ? "" : output.slice(Math.max(0, at - 200), at + 50)).toBe("");
    }
  }
}, 30_000);
