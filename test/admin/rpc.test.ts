import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { Server, ServerCredentials, status } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished } from "vitest";
import { streamDump } from "../../src/admin/dump-client.ts";
import { configDumpMethod } from "../../src/admin/dump-method.ts";
import { Schema } from "../../src/schema/schema.ts";
import { CLI } from "../support/built.ts";
import { closedPort, cluster, edsCluster, resource, startDynamicProxy, until } from "../support/proxy.ts";
import { CLUSTER, dump, everyType, rpcClient } from "./rig.ts";

describe("ConfigDumpService", () => {
  it.each([
    {},
    { include_eds: true, name_regex: "api.*" },
    { mask: "version_info,dynamic_active_clusters" },
    { resource: "dynamic_active_clusters", mask: "cluster.name" },
    { resource: "dynamic_warming_clusters" },
  ])("answers %j as the HTTP route does", async (request) => {
    const proxy = await startDynamicProxy(everyType());
    const { body } = await proxy.admin(`/config_dump?${new URLSearchParams(request)}`);
    expect(`${JSON.stringify(await rpcClient(proxy).dump(request), null, 1)}\n`).toBe(body);
  });

  it.for([
    ["the admin port", (proxy) => proxy.adminPort],
    ["the ADS server", (proxy) => proxy.server.port],
  ])("outlives a request to %s that is reset as it opens", async ([, portOf]) => {
    const proxy = await startDynamicProxy([]);
    const frame = (type, flags, stream, ...body) =>
      Buffer.from([0, 0, body.length, type, flags, 0, 0, 0, stream, ...body]);
    const getSlash = frame(1, 4, 1, 0x82, 0x86, 0x84, 0x41, 1, 0x61);
    const [settings, reset, ping] = [
      frame(4, 0, 0),
      frame(3, 0, 1, 0, 0, 0, 8),
      frame(6, 0, 0, ...Buffer.from("pingpong")),
    ];
    const socket = connect(portOf(proxy), "127.0.0.1");
    let received = "";
    socket.on("data", (bytes) => {
      received += bytes;
    });
    socket.write(Buffer.concat([Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), settings, getSlash, reset, ping]));
    await until(() => received.includes("pingpong"));
    socket.destroy();
    expect((await rpcClient(proxy).dump({})).configs).not.toEqual([]);
  });

  it("is read by `nuncio dump` from a proxy that cannot stream it", async () => {
    const schema = new Schema();
    const older = new Server();
    const configs = [schema.pack("envoy.admin.v3.ClustersConfigDump", { version_info: "7" })];
    older.addService({ dump: configDumpMethod(schema) }, { dump: (_call, respond) => respond(null, { configs }) });
    const port = await promisify(older.bindAsync.bind(older))("127.0.0.1:0", ServerCredentials.createInsecure());
    onTestFinished(() => older.forceShutdown());
    const dump = (request) => text(streamDump(`127.0.0.1:${port}`, request));
    expect(JSON.parse(await dump({})).configs).toMatchObject([{ version_info: "7" }]);
    await expect(dump({ state: "warming" })).rejects.toThrow("cannot filter by");
  });

  it("gives the reason for a bad filter", async () => {
    const rpc = rpcClient(await startDynamicProxy([]));
    await expect(rpc.dump({ name_regex: "(" })).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
      details: expect.stringContaining("missing )"),
    });
    await expect(rpc.dump({ resource: "nope" })).rejects.toMatchObject({ code: status.NOT_FOUND });
  });
});

describe("CSDS", () => {
  it("reports the node and each resource's state", async () => {
    const proxy = await startDynamicProxy(everyType());
    const good = proxy.server.versionOf(CLUSTER);
    const others = everyType().filter(({ name }) => name !== "api-v2");
    const bad = cluster("api-v2", [2], { connect_timeout: "-1s" });
    proxy.server.set([...others, resource.cluster(bad), resource.cluster(edsCluster("cold"))]);
    await proxy.server.answered(CLUSTER);

    const [{ node, generic_xds_configs }] = (await rpcClient(proxy).fetchStatus()).config;
    const find = (type, wanted) =>
      generic_xds_configs.find(({ type_url, name }) => type_url.endsWith(`.${type}`) && name === wanted);
    expect(node.id).toBe("test");
    expect(find("Cluster", "xds")).toMatchObject({ client_status: "ACKED", is_static_resource: true });
    expect(find("TypedExtensionConfig", "chaos")).toMatchObject({ client_status: "ACKED", xds_config: everyType()[5] });
    expect(find("ClusterLoadAssignment", "cold")).toMatchObject({ client_status: "REQUESTED" });
    expect(find("Cluster", "api-v2")).toEqual({
      type_url: `type.googleapis.com/${CLUSTER}`,
      name: "api-v2",
      client_status: "NACKED",
      version_info: good,
      xds_config: resource.cluster(cluster("api-v2", [2])),
      last_updated: expect.any(String),
      error_state: {
        version_info: proxy.server.versionOf(CLUSTER),
        details: expect.stringContaining("connect_timeout"),
        last_update_attempt: expect.any(String),
      },
    });
  });

  it("answers each request of a stream with the state at that time, and ends with the client", async () => {
    const proxy = await startDynamicProxy([]);
    const call = rpcClient(proxy).streamStatus();
    const ask = async (request) => {
      call.write(request);
      return (await once(call, "data"))[0].config[0].generic_xds_configs;
    };

    expect((await ask({})).map(({ name }) => name)).toEqual(["xds"]);
    proxy.server.set([resource.cluster(cluster("new", [1]))]);
    await until(() => dump(proxy, "resource=dynamic_active_clusters"));
    const bare = await ask({ exclude_resource_contents: true });
    expect(bare.map(({ name, xds_config }) => [name, xds_config])).toEqual([
      ["xds", undefined],
      ["new", undefined],
    ]);
    call.end();
    expect((await once(call, "status"))[0].code).toBe(status.OK);
  });

  it("refuses node matchers", async () => {
    const rpc = rpcClient(await startDynamicProxy([]));
    const request = { node_matchers: [{ node_id: { exact: "test" } }] };
    await expect(rpc.fetchStatus(request)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
    const call = rpc.streamStatus();
    call.write(request);
    expect((await once(call, "error"))[0].code).toBe(status.INVALID_ARGUMENT);
  });
});

describe("nuncio dump", { timeout: 60_000 }, () => {
  const run = (port, ...flags) =>
    new Promise((resolve) => {
      const args = [CLI, "dump", "--admin", `127.0.0.1:${port}`, ...flags];
      execFile(process.execPath, args, (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }));
    });

  it("prints what the HTTP route does", async () => {
    const proxy = await startDynamicProxy(everyType());
    const filters = {
      resource: "dynamic_endpoint_configs",
      mask: "endpoint_config.cluster_name",
      name_regex: "api-h.*",
    };
    const { body } = await proxy.admin(`/config_dump?include_eds&${new URLSearchParams(filters)}`);
    const flags = Object.entries(filters).flatMap(([name, value]) => [`--${name.replace("_", "-")}`, value]);

    expect(body).toContain("api-hosts");
    expect(await run(proxy.adminPort, "--include-eds", ...flags)).toEqual({ code: 0, stdout: body, stderr: "" });
  });

  it("fails with one line", async () => {
    const proxy = await startDynamicProxy([]);
    const failure = (pattern) => ({ code: 1, stdout: "", stderr: expect.stringMatching(pattern) });
    expect(await run(proxy.adminPort, "--name-regex", "(")).toEqual(failure(/^nuncio dump: .*missing \).*\n$/));
    expect(await run(await closedPort())).toEqual(failure(/^nuncio dump: cannot reach .*127\.0\.0\.1.*\n$/));
  });
});
