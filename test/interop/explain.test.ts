import { join } from "node:path";
import { expect, test } from "vitest";
import { explainFile } from "../../src/admin/explain/offline.ts";
import { readQuestion } from "../../src/admin/explain/question.ts";

function explainDump(file, request) {
  if (!process.env.NUNCIO_CORPUS) throw new Error("set NUNCIO_CORPUS to the folder that holds istio/");
  return explainFile(join(process.env.NUNCIO_CORPUS, "istio/istioctl/pkg", file), readQuestion(request));
}

test("a sidecar's inbound chain is found in Envoy's dump, and Istio's own filters are left out", async () => {
  const request = { listener: "virtualInbound", url: "http://app/", destination: "10.0.0.1:9999" };
  const answer = await explainDump("authz/testdata/configdump.yaml", request);
  expect(answer.clusters[0].name).toMatch(/^InboundPassthroughCluster/);
  expect(answer.left_out.join("\n")).toContain("istio.metadata_exchange");
});
