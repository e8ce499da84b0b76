import type { Address } from "../http/address.ts";
import type { Requester, Responder } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { Protocol } from "../http/stream-info.ts";
import type { EndpointConfig } from "../resources/endpoints.ts";

export interface UpstreamRequester extends Requester {
  /** A connection is ready, perhaps before `open` has returned. The request's head is sent before this returns. */
  onConnected(responder: Responder): void;
}

export interface PendingConnection {
  cancel(): void;
}

/** One upstream server of one cluster, with its connections. */
export interface Host {
  readonly address: Address;
  readonly endpoint: EndpointConfig;
  /** Leads to `onConnected` or to `reset`. Returns a handle only while the requester has to wait. */
  open(head: RequestHead, downstream: Protocol, requester: UpstreamRequester): PendingConnection | undefined;
  /** As `open`, but the responder is a TCP connection: it answers 200 itself, then carries raw bytes both ways. */
  openTunnel(requester: UpstreamRequester): PendingConnection | undefined;
}
