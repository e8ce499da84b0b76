import { credentials, ServerCredentials, status } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { XdsChannelCredentials } from "../../src/grpc.ts";
import { makeAuthority, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import { connect, join, mesh, metadata, startService } from "./rig.ts";

const [authority, stranger] = [await makeAuthority("mesh"), await makeAuthority("stranger")];
const identity = await authority.issue("orders", { dns: ["orders"] });
const pair = { cert_chain: Buffer.from(identity.cert), private_key: Buffer.from(identity.key) };
const MUTUAL = upstreamTls({ tls_certificates: [tlsCertificate(identity)], validation_context: trusting(authority) });

const insecure = credentials.createInsecure();
const ssl = ({ cert }) => credentials.createSsl(Buffer.from(cert));
const token = credentials.createFromMetadataGenerator((_, done) => done(null, metadata({ authorization: "t" })));
const xds = (fallback) => new XdsChannelCredentials(fallback);

async function start(serves, cluster) {
  const security =
    serves === "plaintext"
      ? ServerCredentials.createInsecure()
      : ServerCredentials.createSsl(Buffer.from(authority.cert), [pair], serves === "mTLS");
  const service = await startService({}, { security });
  await join(mesh([service.port], { cluster }));
  return service;
}

test.each([
  ["xDS credentials use the cluster's mTLS", xds(ssl(stranger)), "mTLS", MUTUAL],
  ["xDS credentials fall back to plaintext", xds(insecure), "plaintext", {}],
  ["xDS credentials fall back to TLS", xds(ssl(authority)), "TLS", {}],
  ["insecure credentials use the cluster's mTLS", insecure, "mTLS", MUTUAL],
  ["TLS credentials use their own TLS", ssl(authority), "TLS", {}],
])("%s", async (_, security, serves, cluster) => {
  await start(serves, cluster);
  expect(await connect({ security }).unary()).toMatchObject({ code: status.OK, reply: "hello" });
});

test.each([
  ["TLS credentials and a plaintext server", ssl(authority), "plaintext", {}],
  ["a TLS fallback and a plaintext server", xds(ssl(authority)), "plaintext", {}],
  ["call credentials and a plaintext fallback", xds(insecure).compose(token), "plaintext", {}],
  ["TLS credentials that distrust a server which the cluster trusts", ssl(stranger), "TLS", MUTUAL],
])("nothing is sent with %s, though another channel has a connection", async (_, security, serves, cluster) => {
  const { calls } = await start(serves, cluster);
  expect((await connect().unary()).code).toBe(status.OK);
  expect((await connect({ security }).unary()).code).toBe(status.UNAVAILABLE);
  expect(calls).toHaveLength(1);
});

test("call credentials of the channel and of one call are sent", async () => {
  const { calls } = await start("mTLS", MUTUAL);
  await connect({ security: xds(insecure).compose(token) }).unary();
  await connect({ security: xds(insecure) }).unary("", metadata(), { credentials: token });
  expect(calls.map(({ authorization }) => authorization)).toEqual(["t", "t"]);
});

test("a channel's own connections close with it", async () => {
  const { server } = await start("TLS", {});
  const { client, unary } = connect({ security: ssl(authority) });
  await unary();
  expect(server.sessions.size).toBe(1);
  client.close();
  await expect.poll(() => server.sessions.size).toBe(0);
});
