import { type AdminRoute, text } from "../route.ts";

export const reopenLogsRoute: AdminRoute = {
  path: "/reopen_logs",
  method: "POST",
  help: "reopen access logs, after they have been rotated",
  handle({ services }) {
    services.accessLogs?.reopen();
    return text(200, "OK\n");
  },
};
