import { type AdminContext, type AdminRoute, json } from "../route.ts";
import { packageVersion } from "../version.ts";

export function serverState({
  view,
  services,
}: Pick<AdminContext, "view" | "services">): "LIVE" | "DRAINING" | "INITIALIZING" {
  if (view.shuttingDown) return "DRAINING";
  if (!view.ready) return "INITIALIZING";
  return services.server.failsHealthChecks ? "DRAINING" : "LIVE";
}

export const serverInfoRoute: AdminRoute = {
  path: "/server_info",
  method: "GET",
  help: "version, state, uptime, options and node",
  handle({ view, services, control, startedAt }) {
    const uptime = `${Math.floor((services.clock.monotonic() - startedAt) / 1000)}s`;
    const { level } = services.log;
    const { node = {} } = view.bootstrap.value;
    return json({
      version: `nuncio/${packageVersion()}/Clean/RELEASE/OpenSSL`,
      state: serverState({ view, services }),
      uptime_current_epoch: uptime,
      uptime_all_epochs: uptime,
      hot_restart_version: "disabled",
      command_line_options: control && {
        concurrency: control.settings.concurrency,
        log_level: level === "warn" ? "warning" : level,
        drain_time: `${control.settings.drainTimeMs / 1000}s`,
        drain_strategy: control.settings.drainStrategy === "gradual" ? "Gradual" : "Immediate",
        mode: "Serve",
        disable_hot_restart: true,
        restart_epoch: 0,
      },
      node: view.schema.toJson("envoy.config.core.v3.Node", node),
    });
  },
};
