import { expect, test } from "vitest";
import { startServer } from "../state/rig.ts";
import { downstreamTls, sanMatcher, TLS, tlsCertificate, trusting } from "../support/certificates.ts";
import { ADS, adsBootstrap, closedPort, listener, resource, routeTable, typed } from "../support/proxy.ts";
import { sendTls } from "../support/tls-client.ts";
import { SLOW, spawnWorkers, whichWorker } from "../workers/rig.ts";
import { ca, client, otherCa, SPIFFE, server } from "./rig.ts";

test("each worker gets the listener's secret and verifies its clients", SLOW, async () => {
  const port = await closedPort();
  const web = listener({ port, routes: routeTable("routes", [whichWorker]) });
  Object.assign(
    web.filter_chains[0],
    downstreamTls({
      tls_certificate_sds_secret_configs: [{ name: "identity", sds_config: ADS }],
      validation_context: trusting(ca, sanMatcher("URI", { exact: SPIFFE })),
    }),
  );
  const identity = typed(`${TLS}.Secret`, { name: "identity", tls_certificate: tlsCertificate(server) });
  const controlPlane = await startServer([resource.listener(web), identity]);
  await (await spawnWorkers(adsBootstrap(controlPlane.port))).ready();
  const send = ({ cert, key }) => sendTls({ port, cert, key }, { path: "/worker" });

  const [first, second] = [await send(server), await send(server)];
  expect([first.status, second.status]).toEqual([200, 200]);
  expect(first.body).not.toBe(second.body);
  const expired = await ca.issue("expired", { uri: [SPIFFE], expired: true });
  for (const refused of [client, expired, await otherCa.issue("forged", { uri: [SPIFFE] }), {}]) {
    expect((await send(refused)).status).toBe("refused");
  }
});
