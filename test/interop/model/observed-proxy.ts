import { startTestProxy } from "../../support/proxy.ts";
import { countingClock } from "../support/counting-clock.ts";
import { send } from "../support/http.ts";
import { bootstrap } from "../support/resources.ts";
import { LISTENERS, PATHS } from "./configs.ts";

/** These tell when something arrived, and so differ between two clients with the same config. */
const HISTORY = ["version_info", "last_updated"];

const byText = (a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b));

function normalise(dumpText: string) {
  const { configs } = JSON.parse(dumpText, (key, value) => {
    if (HISTORY.includes(key)) return undefined;
    return key.startsWith("dynamic_") && Array.isArray(value) ? value.sort(byText) : value;
  });
  return configs
    .filter((section) => section.bootstrap === undefined)
    .map(({ static_clusters: _clusters, static_endpoint_configs: _endpoints, ...section }) => ({
      ...section,
      ...(section.ecds_filters && { ecds_filters: section.ecds_filters.sort(byText) }),
    }));
}

/** A proxy in this process, and all that can be seen of its state from outside. */
export async function startObservedProxy(plane, xdsPort: number, apiType: string, id: string) {
  const clock = countingClock();
  const config = { ...bootstrap(xdsPort, 0, apiType), node: { id, cluster: "model" } };
  const proxy = await startTestProxy(config, { wait: false, clock });

  async function answer(port, path) {
    const { status, headers, body } = await send(port, path);
    return { status, server: headers.server, stamps: headers["x-stamp"]?.split(", ") ?? [], body };
  }
  const answers = () =>
    Promise.all(
      LISTENERS.map((name) => proxy.port(name) && Promise.all(PATHS.map((p) => answer(proxy.port(name), p)))),
    );

  async function state() {
    const streams = await plane.streams(id);
    return {
      ready: proxy.view.ready,
      dump: normalise((await send(proxy.adminPort, "/config_dump?include_eds")).body),
      watches: [...proxy.view.cacheEntries()]
        .map(({ typeName, name, status }) => `${typeName} ${name} ${status}`)
        .sort(),
      subscriptions: streams.map(({ names }) =>
        Object.entries(names)
          .flatMap(([type, list]) => list.filter((name) => name !== "*").map((name) => `${type} ${name}`))
          .sort(),
      ),
      answers: await answers(),
    };
  }
  return { ...proxy, clock, answers, state };
}
