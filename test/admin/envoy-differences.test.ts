import { expect, test } from "vitest";
import {
  cluster,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";

test("/clusters counts a gRPC failure by its HTTP status", async () => {
  const grpc = { "content-type": "application/grpc" };
  const backend = await startBackend((_seen, response) =>
    response.writeHead(200, { ...grpc, "grpc-status": 13 }).end(),
  );
  const web = listener({ routes: routeTable("r", [route("api")]) });
  const proxy = await startTestProxy(staticBootstrap([web], [cluster("api", [backend.port])]));
  expect((await proxy.send({ method: "POST", headers: grpc })).headers["grpc-status"]).toBe("13");
  const { body } = await proxy.admin("/clusters");
  expect(body).toContain("::rq_error::0\n");
  expect(body).toContain("::rq_success::1\n");
});

test("/runtime prints a fraction as JSON", async () => {
  const share = { numerator: 5, denominator: "TEN_THOUSAND" };
  const layered_runtime = { layers: [{ name: "base", static_layer: { share } }] };
  const proxy = await startTestProxy({ ...staticBootstrap([], []), layered_runtime });
  const { entries } = JSON.parse((await proxy.admin("/runtime")).body);
  expect(JSON.parse(entries.share.final_value)).toEqual(share);
});
