import { requireProxy } from "../proxy-control.ts";
import { type AdminRoute, text } from "../route.ts";

export const drainListenersRoute: AdminRoute = {
  path: "/drain_listeners",
  method: "POST",
  help: "stop accepting connections (graceful, inboundonly, skip_exit)",
  async handle({ control, query }) {
    await requireProxy(control).drainListeners({
      inboundOnly: query.has("inboundonly"),
      graceful: query.has("graceful"),
      keepListening: query.has("skip_exit"),
    });
    return text(200, "OK\n");
  },
};

function healthCheckRoute(path: string, help: string, fail: boolean): AdminRoute {
  return {
    path,
    method: "POST",
    help,
    async handle({ control }) {
      await requireProxy(control).failHealthChecks(fail);
      return text(200, "OK\n");
    },
  };
}

export const healthFailRoute = healthCheckRoute(
  "/healthcheck/fail",
  "fail health checks and ask clients to leave",
  true,
);

export const healthOkRoute = healthCheckRoute("/healthcheck/ok", "undo /healthcheck/fail", false);

export const quitRoute: AdminRoute = {
  path: "/quitquitquit",
  method: "POST",
  help: "cut every connection and stop the proxy",
  handle({ control, signal }) {
    const proxy = requireProxy(control);
    // Quitting closes this connection too, so the reply goes first.
    signal.addEventListener("abort", () => proxy.quit());
    return text(200, "OK\n");
  },
};
