import { statusOf } from "./client.ts";
import { installTool } from "./peers.ts";
import type { Cores } from "./proc.ts";
import type { Program } from "./program.ts";
import type { Rig } from "./rig.ts";

/** By default nginx closes a connection after 1,000 requests. */
const KEEP_ALIVE = "keepalive_requests 1000000000; keepalive_timeout 1h;";

/** One process with no master, so its own CPU time is all there is. `port` must speak HTTP/1.1. */
export async function startNginx(rig: Rig, cores: keyof Cores, port: number, servers: string): Promise<Program> {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${use};`);
  const config = `daemon off; master_process off; pid nginx-${port}.pid; error_log stderr;
    events { worker_connections 8000; }
    http { access_log off; ${KEEP_ALIVE} ${temporary.join(" ")} ${servers} }`;
  const args = ["-p", rig.folder, "-e", "stderr", "-c", rig.write("nginx.conf", config)];
  const nginx = rig.start([...installTool("nginx"), ...args], cores);
  await nginx.until("it listened", async () => (await statusOf(port, "/")) !== 0);
  return nginx;
}

export function proxyServer(port: number, originPort: number): string {
  return `upstream origin { server 127.0.0.1:${originPort}; keepalive 128; ${KEEP_ALIVE} }
    server {
      listen 127.0.0.1:${port};
      location / { proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ""; }
    }`;
}
