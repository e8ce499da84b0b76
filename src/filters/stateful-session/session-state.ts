import type { RequestHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";

/** One request's part in a session. Addresses are `host:port`. */
export interface Session {
  /** The host that the client asks for. */
  readonly address: string | undefined;
  /** Tells the client which host answered. */
  record(address: string, response: HeaderMap, nowMs: number): void;
}

/** Where a session is kept. It gives nothing for a request that takes no part in sessions. */
export type SessionState = (request: RequestHead, nowMs: number) => Session | undefined;
