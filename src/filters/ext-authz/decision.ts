import type { RequestHead } from "../../http/head.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import type { ClusterCaller } from "../../registry/cluster-call.ts";
import type { JsonObject, Message } from "../../schema/message.ts";
import type { Header } from "../service-headers.ts";

/** `JOIN` adds the value to the header's existing one, after a comma, and does nothing when there is none. */
type EditAction = NonNullable<Message<"envoy.config.core.v3.HeaderValueOption">["append_action"]> | "JOIN";

export type HeaderEdit = Readonly<{ header: Header; action: EditAction }>;

export interface Permission {
  readonly kind: "allow";
  readonly metadata: JsonObject | undefined;
  readonly requestEdits: readonly HeaderEdit[];
  readonly requestRemovals: readonly string[];
  readonly responseEdits: readonly HeaderEdit[];
  readonly queryToSet: readonly Header[];
  readonly queryToRemove: readonly string[];
}

/** A denial, or the service's own account of its failure. Without a status, the filter chooses one. */
export interface Refusal {
  readonly kind: "deny" | "error";
  readonly metadata: JsonObject | undefined;
  readonly status: number | undefined;
  readonly headers: readonly Header[];
  readonly body: Buffer;
}

export const NO_ANSWER: Refusal = Object.freeze({
  kind: "error",
  metadata: undefined,
  status: undefined,
  headers: [],
  body: Buffer.alloc(0),
});

export type Decision = Permission | Refusal;

/** The request that is to be judged. */
export interface Check {
  readonly head: RequestHead;
  readonly stream: StreamInfo;
  readonly body: Readonly<{ bytes: Buffer; partial: boolean }> | undefined;
  readonly contextExtensions: ReadonlyMap<string, string>;
  readonly disclosure: Disclosure;
}

/** What the service is told. It is the filter's choice, even when a route names the service. */
export interface Disclosure {
  readonly allowed: NameTest | undefined;
  readonly disallowed: NameTest | undefined;
  readonly namespaces: readonly string[];
  readonly routeNamespaces: readonly string[];
  readonly peerCertificate: boolean;
  readonly tlsSession: boolean;
  readonly rawHeaders: boolean;
  readonly rawBody: boolean;
}

export type NameTest = (name: string) => boolean;

/** Rejects when the service gives no usable answer. */
export type AuthService = (caller: ClusterCaller, check: Check) => Promise<Decision>;

export const PARTIAL_BODY = "x-envoy-auth-partial-body";
