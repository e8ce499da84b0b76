import {
  cluster,
  listener,
  route,
  routeTable,
  seededRandom,
  startBackend,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { manualClock } from "../upstream/rig.ts";

/** A backend whose answers a test can change: `status` for requests, `check` for /health. A status of 0 holds. */
async function startHost(name) {
  const host = { status: 200, headers: {}, check: 200, checkHeaders: {}, checks: 0, held: [] };
  const backend = await startBackend(({ path }, response) => {
    if (path === "/health") host.checks++;
    const [status, headers] = path === "/health" ? [host.check, host.checkHeaders] : [host.status, host.headers];
    if (status === 0) host.held.push(response);
    else response.writeHead(status, headers).end(name);
  });
  return Object.assign(host, backend);
}

export const startHosts = (count) => Promise.all(Array.from({ length: count }, (_, i) => startHost(`${i}`)));

export const web = (action) =>
  listener({ routes: routeTable("routes", [route("backend", { timeout: "0s", ...action })]) });

/** Also knows when its timers are due, so that a test can wait for one to be set. */
export function watchedClock() {
  const clock = manualClock();
  const timers = new Set();
  return {
    ...clock,
    after(ms, callback) {
      if (ms === 0) {
        const immediate = setImmediate(callback);
        return { cancel: () => clearImmediate(immediate) };
      }
      const entry = { due: clock.now() + ms };
      timers.add(entry);
      const timer = clock.after(ms, () => timers.delete(entry) && callback());
      return { cancel: () => timers.delete(entry) && timer.cancel() };
    },
    dueIn: (ms) => [...timers].filter(({ due }) => due === clock.now() + ms).length,
    /** Waits for `count` timers that are `ms` away, then runs them. */
    async reach(ms, count = 1) {
      await until(() => this.dueIn(ms) >= count);
      clock.advance(ms);
    },
  };
}

export async function startProtected(hosts, fields, { action, ...options } = {}) {
  const clock = watchedClock();
  const bootstrap = staticBootstrap(
    [web(action)],
    [
      cluster(
        "backend",
        hosts.map(({ port }) => port),
        fields,
      ),
    ],
  );
  return { clock, ...(await startTestProxy(bootstrap, { clock, random: seededRandom(1), ...options })) };
}

/** The health of each host of "backend", from the endpoints dump. */
export async function healthOf(proxy) {
  const { configs } = JSON.parse((await proxy.admin("/config_dump?include_eds")).body);
  const dump = configs.find((config) => config["@type"].endsWith("EndpointsConfigDump"));
  return [...(dump.static_endpoint_configs ?? []), ...(dump.dynamic_endpoint_configs ?? [])]
    .filter(({ endpoint_config }) => endpoint_config.cluster_name === "backend")
    .flatMap(({ endpoint_config }) => endpoint_config.endpoints?.[0].lb_endpoints ?? [])
    .map(({ health_status }) => health_status);
}

export const becomes = (proxy, ...health) => until(async () => (await healthOf(proxy)).join() === health.join());

/** Who answered each of so many requests. */
export async function sendMany(proxy, count) {
  const bodies = [];
  for (let i = 0; i < count; i++) bodies.push((await proxy.send()).body);
  return bodies;
}
