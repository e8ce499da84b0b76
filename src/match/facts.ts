import type { Address } from "../http/address.ts";
import type { RouteInfo } from "../http/route-info.ts";
import type { ConnectionInfo, StreamInfo } from "../http/stream-info.ts";
import type { JsonObject } from "../schema/message.ts";

/** What policies, matcher trees and CEL expressions can ask about a connection, or about a request on one. */
export interface Facts {
  readonly connection: ConnectionInfo;
  /** Differs from the connection's peer when `x-forwarded-for` is trusted. */
  readonly client: Address;
  /** Absent in a network filter. */
  readonly stream: StreamInfo | undefined;
  /** When the request or connection began, in milliseconds since the epoch. */
  readonly startTime: number;
  readonly metadata: Map<string, JsonObject>;
  readonly route: RouteInfo | undefined;
}

export function connectionFacts(connection: ConnectionInfo, startTime: number): Facts {
  const client = connection.remote;
  return { connection, client, stream: undefined, startTime, metadata: new Map(), route: undefined };
}

export type Test<Subject = Facts> = (subject: Subject) => boolean;

export function allOf<Subject>(tests: readonly Test<Subject>[]): Test<Subject> {
  return (subject) => tests.every((test) => test(subject));
}

export function anyOf<Subject>(tests: readonly Test<Subject>[]): Test<Subject> {
  return (subject) => tests.some((test) => test(subject));
}

export function not<Subject>(test: Test<Subject>): Test<Subject> {
  return (subject) => !test(subject);
}
