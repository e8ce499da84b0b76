import { type AdminRoute, type Reply, text } from "./route.ts";
import { certsRoute } from "./routes/certs.ts";
import { clustersRoute } from "./routes/clusters.ts";
import { configDumpRoute } from "./routes/config-dump.ts";
import { explainRoute } from "./routes/explain.ts";
import { historyRoute } from "./routes/history.ts";
import { drainListenersRoute, healthFailRoute, healthOkRoute, quitRoute } from "./routes/lifecycle.ts";
import { listenersRoute } from "./routes/listeners.ts";
import { loggingRoute } from "./routes/logging.ts";
import { pageRoutes } from "./routes/page.ts";
import { reopenLogsRoute } from "./routes/reopen-logs.ts";
import { runtimeRoute } from "./routes/runtime.ts";
import { serverInfoRoute } from "./routes/server-info.ts";
import { prometheusRoute, statsRoute } from "./routes/stats.ts";
import { inertRoute, initDumpRoute, readyRoute, staleRoute, workersRoute } from "./routes/status.ts";

const ROUTES: readonly AdminRoute[] = [
  { path: "/help", method: "GET", help: "this list", handle: () => text(200, listRoutes()) },
  certsRoute,
  clustersRoute,
  configDumpRoute,
  drainListenersRoute,
  explainRoute,
  healthFailRoute,
  healthOkRoute,
  historyRoute,
  inertRoute,
  initDumpRoute,
  ...pageRoutes,
  listenersRoute,
  loggingRoute,
  quitRoute,
  readyRoute,
  reopenLogsRoute,
  runtimeRoute,
  serverInfoRoute,
  staleRoute,
  statsRoute,
  prometheusRoute,
  workersRoute,
];

/** A route at `/` is a page, which only a browser gets. */
export function findRoute(path: string, accept: string | undefined): AdminRoute | undefined {
  return path === "/" && !accept?.includes("text/html") ? undefined : ROUTES.find((route) => route.path === path);
}

export function invalidPath(): Reply {
  return text(404, `invalid path. ${listRoutes()}`);
}

function listRoutes(): string {
  const lines = [...ROUTES]
    .sort((a, b) => (a.path < b.path ? -1 : 1))
    .map(({ path, method, help }) => `  ${path}${method === "POST" ? " (POST)" : ""}: ${help}\n`);
  return `admin commands are:\n${lines.join("")}`;
}
