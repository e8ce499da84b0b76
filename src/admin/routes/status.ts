import { listInert } from "../inert-list.ts";
import { type AdminRoute, json, text } from "../route.ts";
import { listStale } from "../stale-list.ts";
import { listUnready } from "../unready-list.ts";
import { serverState } from "./server-info.ts";

export const readyRoute: AdminRoute = {
  path: "/ready",
  method: "GET",
  help: "200 once the first config is serving, 503 before, during shutdown and after /healthcheck/fail",
  handle(request) {
    const state = serverState(request);
    return text(state === "LIVE" ? 200 : 503, `${state}\n`);
  },
};

export const initDumpRoute: AdminRoute = {
  path: "/init_dump",
  method: "GET",
  help: "what is missing, what waits on it and for how long (mask)",
  handle({ view, query }) {
    const dumps = listUnready(view, query.get("mask") ?? "");
    return json(dumps.length > 0 ? { unready_targets_dumps: dumps } : {});
  },
};

export const staleRoute: AdminRoute = {
  path: "/stale",
  method: "GET",
  help: "saved config that live config has yet to replace, and its age",
  handle: ({ view }) => json({ resources: listStale(view) }),
};

export const workersRoute: AdminRoute = {
  path: "/workers",
  method: "GET",
  help: "each worker process: pid, readiness, restarts and versions",
  handle: ({ view }) => json({ workers: view.workers?.list() ?? [] }),
};

export const inertRoute: AdminRoute = {
  path: "/inert",
  method: "GET",
  help: "config that was accepted but has no effect, and warnings",
  handle: ({ view }) => json({ resources: listInert(view) }),
};
