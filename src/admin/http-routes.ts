import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import type { ConfigView } from "../runtime/config-view.ts";
import { type Logger, messageOf } from "../telemetry/logger.ts";
import { AdminError } from "./admin-error.ts";
import { selectDump } from "./config-dump.ts";
import { printDump } from "./dump-output.ts";
import { listInert } from "./inert-list.ts";
import { paced } from "./pacing.ts";
import { DUMP_SECTIONS } from "./sections.ts";
import { listStale } from "./stale-list.ts";
import { listUnready } from "./unready-list.ts";

interface Reply {
  readonly status: number;
  readonly contentType: string;
  /** Drawn on only as fast as the client reads. */
  readonly body: Iterable<string>;
}

interface Route {
  readonly path: string;
  readonly help: string;
  handle(view: ConfigView, query: URLSearchParams): Reply;
}

const ROUTES: readonly Route[] = [
  { path: "/config_dump", help: "the config in use (name_regex, resource, mask, include_eds)", handle: configDump },
  { path: "/inert", help: "config that was accepted but has no effect, and warnings", handle: inert },
  { path: "/init_dump", help: "what is missing, what waits on it and for how long (mask)", handle: initDump },
  { path: "/ready", help: "200 once the first config is serving, 503 before and during shutdown", handle: ready },
  { path: "/stale", help: "saved config that live config has yet to replace, and its age", handle: stale },
  { path: "/workers", help: "each worker process: pid, readiness, restarts and versions", handle: workers },
];

function text(status: number, body: string): Reply {
  return { status, contentType: "text/plain; charset=UTF-8", body: [body] };
}

function json(body: Iterable<string>): Reply {
  return { status: 200, contentType: "application/json", body };
}

function ready(view: ConfigView): Reply {
  if (view.shuttingDown) return text(503, "DRAINING\n");
  return view.ready ? text(200, "LIVE\n") : text(503, "INITIALIZING\n");
}

function initDump(view: ConfigView, query: URLSearchParams): Reply {
  const dumps = listUnready(view, query.get("mask") ?? "");
  return json([`${JSON.stringify(dumps.length > 0 ? { unready_targets_dumps: dumps } : {}, null, 1)}\n`]);
}

function stale(view: ConfigView): Reply {
  return json([`${JSON.stringify({ resources: listStale(view) }, null, 1)}\n`]);
}

function workers(view: ConfigView): Reply {
  return json([`${JSON.stringify({ workers: view.workers?.list() ?? [] }, null, 1)}\n`]);
}

function inert(view: ConfigView): Reply {
  return json([`${JSON.stringify({ resources: listInert(view) }, null, 1)}\n`]);
}

function configDump(view: ConfigView, query: URLSearchParams): Reply {
  const dump = selectDump(view, DUMP_SECTIONS, {
    nameRegex: query.get("name_regex") ?? "",
    resource: query.get("resource") ?? "",
    mask: query.get("mask") ?? "",
    includeEds: query.has("include_eds"),
  });
  return json(printDump(view.schema, dump));
}

function replyTo(target: string, view: ConfigView): Reply {
  const queryAt = target.includes("?") ? target.indexOf("?") : target.length;
  const route = ROUTES.find(({ path }) => path === target.slice(0, queryAt));
  if (route === undefined) {
    const routes = ROUTES.map(({ path, help }) => `  ${path}: ${help}\n`);
    return text(404, `invalid path. admin commands are:\n${routes.join("")}`);
  }
  try {
    // Envoy decodes only percent escapes, so a plus in a regex stays a plus.
    return route.handle(view, new URLSearchParams(target.slice(queryAt).replaceAll("+", "%2B")));
  } catch (error) {
    if (!(error instanceof AdminError)) throw error;
    return text(error.kind === "not-found" ? 404 : 400, error.message);
  }
}

/** Never rejects. */
export async function serveHttp(
  request: IncomingMessage,
  response: ServerResponse,
  view: ConfigView,
  log: Logger,
): Promise<void> {
  try {
    const { status, contentType, body } = replyTo(request.url ?? "/", view);
    response.writeHead(status, {
      "content-type": contentType,
      "cache-control": "no-cache, max-age=0",
      "x-content-type-options": "nosniff",
    });
    await pipeline(
      paced(body, () => response.destroyed),
      response,
    );
  } catch (error) {
    const readerLeft = error instanceof Error && "code" in error && error.code === "ERR_STREAM_PREMATURE_CLOSE";
    if (!readerLeft) log.error(`admin: ${messageOf(error)}`);
    if (response.headersSent) response.destroy();
    else response.writeHead(500).end();
  }
}
