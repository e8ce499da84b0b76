import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFailed, onTestFinished } from "vitest";
import { Child } from "../../interop/support/child.ts";
import { ROOT } from "../../interop/support/paths.ts";
import { makeAuthority } from "../../support/certificates.ts";
import { send } from "../../support/http.ts";
import { until } from "../../support/until.ts";
import { temporaryFolder, XDS_PORT } from "./istiod.ts";
import { istioEnvironment, NUNCIO, PILOT_AGENT } from "./programs.ts";

function stockTemplate() {
  const options = { cwd: join(ROOT, "test/istio/istiod"), encoding: "utf8" };
  const module = execFileSync("go", ["list", "-m", "-f", "{{.Dir}}", "istio.io/istio"], options).trim();
  return join(module, "tools/packaging/common/envoy_bootstrap.json");
}

/** With these files in place, the agent serves them over SDS and calls no CA. */
async function mountCertificates(home, authority, serviceAccount) {
  const uri = [`spiffe://cluster.local/ns/demo/sa/${serviceAccount}`];
  const { cert, key } = await authority.issue(serviceAccount, { uri });
  const folder = join(home, "var/run/secrets/workload-spiffe-credentials");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "cert-chain.pem"), cert);
  writeFileSync(join(folder, "key.pem"), key);
  writeFileSync(join(folder, "root-cert.pem"), authority.cert);
}

/**
 * Runs pilot-agent until the test ends, with Istio's bootstrap template and Nuncio as its proxy, and waits until the
 * agent reports ready. The workload is in the namespace `demo`; `name` is its `app` label and its service account.
 * Agents that run together need an `ip` and a `portOffset` each, and one `authority` if they are to trust each other.
 */
export async function startAgent({
  type,
  name,
  ip,
  apiType,
  authority,
  labels = {},
  metadata = {},
  portOffset = 0,
  binaryPath = NUNCIO,
  proxyConfig = {},
  env = {},
}) {
  const home = temporaryFolder();
  mkdirSync(join(home, "etc/istio/proxy"), { recursive: true });
  await mountCertificates(home, authority ?? (await makeAuthority("mesh")), name);
  const [admin, status, health, prometheus] = [15000, 15020, 15021, 15090].map((port) => port + portOffset);
  const child = new Child(PILOT_AGENT, ["proxy", type, "--templateFile", stockTemplate()], {
    cwd: home,
    env: istioEnvironment(home, {
      POD_NAME: name,
      POD_NAMESPACE: "demo",
      SERVICE_ACCOUNT: name,
      INSTANCE_IP: ip,
      ISTIO_DELTA_XDS: String(apiType === "DELTA_GRPC"),
      ISTIO_METAJSON_LABELS: JSON.stringify({ app: name, ...labels }),
      ...Object.fromEntries(Object.entries(metadata).map(([key, value]) => [`ISTIO_META_${key}`, value])),
      ENVOY_STATUS_PORT: String(health),
      ENVOY_PROMETHEUS_PORT: String(prometheus),
      PROXY_CONFIG: JSON.stringify({
        discoveryAddress: `127.0.0.1:${XDS_PORT}`,
        controlPlaneAuthPolicy: "NONE",
        binaryPath,
        proxyAdminPort: admin,
        statusPort: status,
        terminationDrainDuration: "0s",
        ...proxyConfig,
      }),
      ...env,
    }),
  });
  // An agent that is killed leaves its proxy running.
  onTestFinished(async () => void (await child.stop("SIGTERM")));
  onTestFailed(() => console.error(`pilot-agent ${name}\n${child.stdout.slice(-3000)}`));
  await until(async () => !child.running || (await send(status, { path: "/healthz/ready" })).status === 200, 30_000);
  if (!child.running) throw new Error(`pilot-agent ended: ${child.stdout.slice(-1000)}${child.stderr}`);
  return { child, home, ports: { admin, status, health, prometheus }, admin: (path) => send(admin, { path }) };
}
