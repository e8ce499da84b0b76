import {
  cluster,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";

const quickly = { retry_back_off: { base_interval: "0.001s" } };

/** Answers each request with the next step: a status, a status with headers, "reset" or "hang". */
export function scripted(...steps) {
  return startBackend((_seen, response) => {
    const [step, headers] = [steps.shift() ?? 200].flat();
    if (step === "reset") response.destroy();
    else if (step !== "hang") response.writeHead(step, headers).end(String(step));
  });
}

export function start(ports, policy, { action, filters, web, app, clusters = [], definitions, ...options } = {}) {
  const routes = routeTable("r", [route("app", { retry_policy: policy && { ...quickly, ...policy }, ...action })]);
  const bootstrap = staticBootstrap([listener({ routes, filters, ...web })], [cluster("app", ports, app), ...clusters]);
  return startTestProxy(bootstrap, { ...options, filters: definitions });
}
