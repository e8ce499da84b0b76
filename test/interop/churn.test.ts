import { describe, expect, test } from "vitest";
import { envoy, nuncio, runChurn } from "./churn/run.ts";
import { API_TYPES } from "./support/resources.ts";

const SEED = Number(process.env.NUNCIO_CHURN_SEED ?? 1);
const PROXIES = process.env.NUNCIO_CHURN === "compare" ? [nuncio, envoy] : [nuncio];

const summary = ({ failed, total, reasons }) => `${failed} of ${total}${failed ? ` ${JSON.stringify(reasons)}` : ""}`;

describe.each(API_TYPES)("%s", (apiType) => {
  for (const proxy of PROXIES) {
    test(`${proxy.name} takes 1,000 random updates under load`, { timeout: 600_000 }, async () => {
      const { updates, restarts, checks, http, grpc, websocket } = await runChurn(proxy, apiType, SEED);
      console.log(
        [
          `${proxy.name}, ${apiType}, seed ${SEED}: ${updates} updates, ${restarts} restarts, ${checks} checks`,
          `  failed HTTP/1.1 requests: ${summary(http)}`,
          `  failed gRPC streams: ${summary(grpc)}`,
          `  failed WebSockets: ${summary(websocket)}`,
        ].join("\n"),
      );
      for (const { total, failed } of [http, grpc, websocket]) expect(total - failed).toBeGreaterThan(10);
      if (proxy === nuncio) expect([http.reasons, grpc.reasons, websocket.reasons]).toEqual([{}, {}, {}]);
    });
  }
});
