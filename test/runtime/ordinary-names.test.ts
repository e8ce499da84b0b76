import { expect, it } from "vitest";
import { newStateDir, savedNames, startServer } from "../state/rig.ts";
import { fileLog, logFile } from "../support/access-logs.ts";
import {
  ADS,
  adsBootstrap,
  assignment,
  edsCluster,
  filter,
  listener,
  resource,
  route,
  router,
  routeTable,
  send,
  startBackend,
  startTestProxy,
  typed,
  until,
} from "../support/proxy.ts";

const HTTP = "envoy.extensions.filters.http";
const own = (object, key) => Object.getOwnPropertyDescriptor(object, key)?.value;

it.for(["__proto__", "constructor", "toString"])("%s is a name like any other", async (name) => {
  const inherited = Object.getOwnPropertyDescriptors(Object.prototype);
  const header = name.toLowerCase();
  const backend = await startBackend((_seen, response, { rawHeaders }) => {
    response.writeHead(200, [header, "reply"]).end(rawHeaders.join(" "));
  });
  const log = logFile();
  const resources = (value) => {
    const labels = { filter_metadata: { "envoy.lb": { [name]: "a" } } };
    const endpoints = assignment(name, [backend.port]);
    endpoints.endpoints[0].lb_endpoints[0].metadata = labels;
    const chosen = route(
      name,
      { metadata_match: labels },
      {
        name,
        match: {
          prefix: "/",
          headers: [{ name: header, string_match: { exact: "asked" } }],
          query_parameters: [{ name, present_match: true }],
          runtime_fraction: { default_value: { numerator: 0 }, runtime_key: name },
        },
        metadata: { filter_metadata: { [name]: { [name]: value } } },
        typed_per_filter_config: { [name]: typed(`${HTTP}.fault.v3.HTTPFault`) },
      },
    );
    const filters = [
      filter(name, `${HTTP}.fault.v3.HTTPFault`, { abort: { http_status: 418, percentage: { numerator: 100 } } }),
      filter("set", `${HTTP}.set_metadata.v3.Config`, {
        metadata: [{ metadata_namespace: name, value: { [name]: "set" } }],
      }),
      router(),
    ];
    const format = {
      [name]: `%REQ(${header})% %RESP(${header})% %DYNAMIC_METADATA(${name}:${name})% %UPSTREAM_CLUSTER%`,
      absent: "%DYNAMIC_METADATA(valueOf)%",
    };
    return [
      resource.listener(
        listener({ name, routes: name, filters, manager: { access_log: [fileLog(log.path, format)] } }),
      ),
      resource.routes(routeTable(name, [chosen], { name })),
      resource.cluster(edsCluster(name, { lb_subset_config: { subset_selectors: [{ keys: [name] }] } })),
      resource.endpoints(endpoints),
      typed("envoy.service.runtime.v3.Runtime", { name, layer: { [name]: 100 } }),
    ];
  };
  const server = await startServer(resources("first"));
  const stateDir = await newStateDir();
  const layered_runtime = { layers: [{ name, rtds_layer: { name, rtds_config: ADS } }] };
  const proxy = await startTestProxy({ ...adsBootstrap(server.port), layered_runtime }, { stateDir });
  const admin = async (path) => (await proxy.admin(path)).body;

  const reply = await send(proxy.port(name), { path: `/?${name}`, headers: ["host", "a", header, "asked"] });
  expect(reply).toMatchObject({ status: 200, body: expect.stringContaining(`${header} asked`) });
  const [line] = await log.json(1);
  expect(own(line, name)).toBe(`asked reply set ${name}`);
  expect(line.absent).toBeNull();

  expect(own(JSON.parse(await admin("/runtime")).entries, name).final_value).toBe("100");
  expect(await admin("/stats")).toContain(`cluster.${name}.upstream_rq_200: 1`);
  expect(await admin("/stats?format=json")).toContain(`"http.${name}.downstream_rq_total"`);
  expect(await admin("/stats/prometheus")).toContain(`envoy_cluster_upstream_rq_total{envoy_cluster_name="${name}"} 1`);
  expect(await admin("/clusters")).toContain(`${name}::127.0.0.1:${backend.port}`);
  const dump = JSON.stringify(JSON.parse(await admin(`/config_dump?name_regex=${name}`)));
  expect(dump).toContain(`"filter_metadata":{"${name}":{"${name}":"first"}}`);
  await until(async () => (await savedNames(stateDir, "Cluster")).includes(name));

  server.set(resources("second"));
  await until(async () => (await admin("/history")).includes("second"));
  expect(await admin("/history")).toMatch(new RegExp(`filter_metadata.{1,3}${name}.{1,6}${name}`));
  expect(Object.getOwnPropertyDescriptors(Object.prototype)).toEqual(inherited);
});
