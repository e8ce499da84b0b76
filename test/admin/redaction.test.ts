import { expect, it } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import {
  ATTEMPT_HEADERS,
  adsBootstrap,
  cluster,
  discovered,
  HEADER_MUTATION,
  listener,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  typed,
  upstreamCodec,
} from "../support/proxy.ts";
import { LISTENER, rpcClient } from "./rig.ts";

const SECRET = "hunter2";
const CERTIFICATE = "envoy.extensions.transport_sockets.tls.v3.TlsCertificate";

const typedStruct = (carrier, typeName, value) =>
  typed(carrier, { type_url: `type.googleapis.com/${typeName}`, value });
const authorization = { header: { key: "Authorization", value: SECRET } };

/** Typed metadata is accepted whatever it holds, so it can carry a sensitive field anywhere. */
function secretMetadata(label) {
  const certificate = { certificate_chain: { filename: label }, private_key: { inline_string: SECRET } };
  return {
    typed_filter_metadata: {
      plain: typed(CERTIFICATE, certificate),
      nested: resource.filter("inner", typed(CERTIFICATE, certificate)),
      xds: typedStruct("xds.type.v3.TypedStruct", CERTIFICATE, certificate),
      udpa: typedStruct("udpa.type.v1.TypedStruct", CERTIFICATE, certificate),
    },
  };
}

const secretRoutes = (name, target = "api") =>
  routeTable(name, [route(target, {}, { metadata: secretMetadata(`in-${name}`) })], {
    typed_per_filter_config: {
      edit: typed(`${HEADER_MUTATION}PerRoute`, { mutations: { request_mutations: [{ append: authorization }] } }),
    },
  });

it("shows no secret in any dump, whether accepted or rejected", async ({ onTestFinished }) => {
  const backend = await startBackend();
  const filters = [
    discovered("edit", [HEADER_MUTATION]),
    router({ upstream_http_filters: [discovered("stamp", [ATTEMPT_HEADERS]), upstreamCodec()] }),
  ];
  const accepted = [
    resource.listener(listener({ routes: "rds", filters, metadata: secretMetadata("in-listener") })),
    resource.routes(secretRoutes("rds")),
    resource.cluster(cluster("api", [backend.port], { metadata: secretMetadata("in-cluster") })),
    resource.filter("edit", typed(HEADER_MUTATION, { mutations: { request_mutations: [{ append: authorization }] } })),
    resource.filter(
      "stamp",
      typedStruct("xds.type.v3.TypedStruct", ATTEMPT_HEADERS, { headers: [{ name: "authorization", value: SECRET }] }),
    ),
  ];
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  server.set(accepted);
  const bootstrap = adsBootstrap(server.port);
  bootstrap.static_resources.listeners.push(listener({ name: "fixed", routes: secretRoutes("bootstrap", "xds") }));
  const proxy = await startTestProxy(bootstrap);
  const rejected = listener({ name: "bad", routes: secretRoutes("rejected"), filters: [], stat_prefix: SECRET });
  server.set([...accepted, resource.listener(rejected)]);
  expect((await server.answered(LISTENER)).error).toContain("bad");

  const rpc = rpcClient(proxy);
  const whole = [
    (await proxy.admin("/config_dump?include_eds")).body,
    JSON.stringify(await rpc.dump({ include_eds: true })),
    JSON.stringify(await rpc.fetchStatus()),
  ];
  const partial = [
    (await proxy.admin("/config_dump?resource=ecds_filters&mask=ecds_filter.typed_config")).body,
    (await proxy.admin("/config_dump?resource=dynamic_active_clusters&mask=cluster.metadata")).body,
    (await proxy.admin("/config_dump?mask=bootstrap.static_resources")).body,
  ];

  for (const text of [...whole, ...partial]) {
    expect(text).toContain("[redacted]");
    expect(text).not.toContain(SECRET);
  }
  for (const text of whole) {
    for (const label of ["in-listener", "in-rds", "in-cluster", "in-bootstrap"]) expect(text).toContain(label);
    expect(text).not.toContain("in-rejected");
  }
  expect((await proxy.admin("/inert")).body + proxy.logs.join()).not.toContain(SECRET);
  await proxy.send();
  expect(backend.requests[0].headers.authorization).toContain(SECRET);
});
