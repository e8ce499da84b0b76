import { once } from "node:events";
import { createServer } from "node:https";
import { describe, expect, onTestFinished, test } from "vitest";
import { makeAuthority } from "../support/certificates.ts";
import { eventually } from "../support/eventually.ts";
import { startTestProxy } from "../support/proxy.ts";
import { ControlPlane } from "./support/control-plane.ts";
import { countingClock } from "./support/counting-clock.ts";
import { abort, discovered, FAULT, filter, MUTATION, router, stamp } from "./support/filters.ts";
import { send, startBackend } from "./support/http.ts";
import {
  ADS,
  API_TYPES,
  bootstrap,
  CDS,
  cluster,
  ECDS,
  EDS,
  endpoints,
  extension,
  LDS,
  listener,
  RDS,
  route,
  routes,
  staticCluster,
  typed,
} from "./support/resources.ts";

async function follow(config, options = {}) {
  const proxy = await startTestProxy(config, { wait: false, ...options });
  return (expected) => eventually(async () => expect(await send(proxy.port())).toMatchObject(expected));
}

const web = (...filters) => [listener("web", 0, [...filters, router()]), routes([route("/", "blue")])];

describe.each(API_TYPES)("%s", (apiType) => {
  test("each type can have a stream of its own", async () => {
    const plane = await new ControlPlane().start();
    const config = bootstrap(plane.port, 0, apiType);
    const { ads_config: api_config_source, ...dynamic_resources } = config.dynamic_resources;
    const withoutAds = (json) =>
      JSON.parse(JSON.stringify(json).replaceAll('"ads":{}', JSON.stringify({ api_config_source }).slice(1, -1)));
    const answers = await follow(withoutAds({ ...config, dynamic_resources }));

    for (const name of ["one", "two"]) {
      const { port } = await startBackend(name);
      const parts = [cluster("blue"), endpoints("blue", port), extension("stamp", stamp(name))];
      await plane.set(withoutAds([...web(discovered("stamp", [MUTATION])), ...parts]));
      await answers({ body: name, headers: { "x-stamp": name } });
    }
    const streams = await plane.streams();
    expect(streams.map(({ names }) => Object.keys(names).join()).sort()).toEqual([LDS, RDS, CDS, EDS, ECDS].sort());
    expect(streams.map(({ delta }) => delta)).toEqual(Array(5).fill(apiType === "DELTA_GRPC"));
  });

  test("a runtime layer switches a fault off and on", async () => {
    const plane = await new ControlPlane().start();
    const { port } = await startBackend("blue");
    const layers = [{ name: "live", rtds_layer: { name: "live", rtds_config: ADS } }];
    const answers = await follow({ ...bootstrap(plane.port, 0, apiType), layered_runtime: { layers } });

    for (const percent of [0, 100, 0]) {
      const layer = { "fault.http.abort.abort_percent": percent };
      const runtime = typed("envoy.service.runtime.v3.Runtime", { name: "live", layer });
      await plane.set([...web(filter("fault", abort(418))), staticCluster("blue", port), runtime]);
      await answers({ status: percent === 0 ? 200 : 418 });
    }
  });

  test("a client certificate comes by SDS and is rotated", async () => {
    const plane = await new ControlPlane().start();
    const authority = await makeAuthority("authority");
    const server = createServer(
      { ...(await authority.issue("backend")), ca: authority.cert, requestCert: true },
      (request, response) => {
        response.setHeader("connection", "close").end(request.socket.getPeerCertificate().subject.CN);
      },
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    const tls = "envoy.extensions.transport_sockets.tls.v3";
    const common_tls_context = { tls_certificate_sds_secret_configs: [{ name: "identity", sds_config: ADS }] };
    const transport_socket = { name: "tls", typed_config: typed(`${tls}.UpstreamTlsContext`, { common_tls_context }) };
    const answers = await follow(bootstrap(plane.port, 0, apiType));

    for (const name of ["first", "second"]) {
      const { cert, key } = await authority.issue(name);
      const tls_certificate = { certificate_chain: { inline_string: cert }, private_key: { inline_string: key } };
      const secret = typed(`${tls}.Secret`, { name: "identity", tls_certificate });
      await plane.set([...web(), staticCluster("blue", server.address().port, { transport_socket }), secret]);
      await answers({ status: 200, body: name });
    }
  });
});

// The snapshot cache sends heartbeats only in state of the world.
test("heartbeats keep a resource past its TTL, and it expires without them", async () => {
  const plane = await new ControlPlane(["-heartbeat", "100ms"]).start();
  const { port } = await startBackend("blue");
  const clock = countingClock();
  const answers = await follow(bootstrap(plane.port, 0), { clock });
  const fallback = { default_config: typed(FAULT) };
  const parts = [staticCluster("blue", port), extension("fault", abort(418))];
  await plane.set([...web(discovered("fault", [FAULT], fallback)), ...parts], { fault: 2 });
  await answers({ status: 418 });

  // Thirty heartbeats take longer than the TTL. An expiry shows either as a 200 or as a timer that ran out.
  await eventually(async () => expect((await plane.reply(ECDS)).count).toBeGreaterThan(30));
  expect(clock.fired.filter((ms) => ms >= 1000)).toEqual([]);
  await answers({ status: 418 });

  await plane.stop();
  await answers({ status: 200, body: "blue" });
});
