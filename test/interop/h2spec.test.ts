import { beforeAll, expect, test } from "vitest";
import { startProxyTo, startUpstream } from "../http2/rig.ts";
import { Child } from "./support/child.ts";
import { buildGoProgram } from "./support/control-plane-build.ts";

let binary: string;
beforeAll(() => {
  binary = buildGoProgram("h2spec");
});

test.each(["HTTP/1.1", "HTTP/2"])("h2spec passes against a listener with an %s upstream", async (version) => {
  const upstream = await startUpstream(version, ({ request, response }) => {
    request.on("end", () => response.end("a body for the flow control cases"));
  });
  // With fewer streams than the default, the case that opens too many stays quick.
  const manager = { codec_type: "HTTP2", http2_protocol_options: { max_concurrent_streams: 100 } };
  const proxy = await startProxyTo(upstream.port, version, { manager });
  const h2spec = new Child(binary, ["-port", String(proxy.port())]);
  expect(await h2spec.exited).toBe(0);
  const results = JSON.parse(h2spec.stdout.trim().split("\n").at(-1));
  expect(
    results.filter(({ outcome }) => outcome !== "passed"),
    h2spec.stdout,
  ).toEqual([]);
  expect(results).toHaveLength(146);
  expect(proxy.logs.filter((line) => line.startsWith("error"))).toEqual([]);
});
