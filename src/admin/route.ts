import type { IncomingHttpHeaders } from "node:http";
import type { ConfigView } from "../runtime/config-view.ts";
import type { Services } from "../telemetry/services.ts";
import type { LogLevels } from "./log-levels.ts";
import type { ProxyControl } from "./proxy-control.ts";

/** What the admin port is given by the front door that opens it. */
export interface AdminContext {
  readonly view: ConfigView;
  readonly services: Services;
  /** Absent in an in-process client. */
  readonly control?: ProxyControl;
}

/** With what the port keeps between requests. */
export interface PortContext extends AdminContext {
  readonly logLevels: LogLevels;
  /** On the monotonic clock. */
  readonly startedAt: number;
}

export interface AdminRequest extends PortContext {
  readonly query: URLSearchParams;
  readonly headers: IncomingHttpHeaders;
  /** Aborts once the reply has been sent, or the client has left. */
  readonly signal: AbortSignal;
  /** Closes the connection, whatever is still unsent. */
  hangUp(): void;
}

export interface Reply {
  readonly status: number;
  readonly contentType: string;
  readonly headers?: Readonly<Record<string, string>>;
  /**
   * Drawn on only as fast as the client reads. Traffic gets turns between the pieces of a synchronous body; each piece
   * of an asynchronous one is sent as it comes.
   */
  readonly body: Iterable<string> | AsyncIterable<string>;
}

export interface AdminRoute {
  readonly path: string;
  /** `GET` only reads, and answers any method. `POST` changes state, and is closed to other sites' pages. */
  readonly method: "GET" | "POST";
  readonly help: string;
  /** An `AdminError` becomes a 400 or a 404. */
  handle(request: AdminRequest): Reply | Promise<Reply>;
}

export function text(status: number, body: string | Reply["body"]): Reply {
  return { status, contentType: "text/plain; charset=UTF-8", body: typeof body === "string" ? [body] : body };
}

export function jsonStream(body: Reply["body"]): Reply {
  return { status: 200, contentType: "application/json", body };
}

/** Indented by one space, as Envoy does. */
export function json(value: unknown): Reply {
  return jsonStream([`${JSON.stringify(value, null, 1)}\n`]);
}
