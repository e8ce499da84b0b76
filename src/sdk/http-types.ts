// The part of the engine's HTTP classes that is promised to filter authors.

/** Header names are lower case, so a literal with a capital does not compile. */
type LowerCase<Name extends string> = string extends Name ? Name : Name & Lowercase<Name>;

/** Fields in wire order. Names are lower case, and each character of a value is one byte. */
export interface HeaderMap extends Iterable<[name: string, value: string]> {
  has<Name extends string>(name: LowerCase<Name>): boolean;
  /** Every value of the header, joined with commas. */
  get<Name extends string>(name: LowerCase<Name>): string | undefined;
  all<Name extends string>(name: LowerCase<Name>): string[];
  set<Name extends string>(name: LowerCase<Name>, value: string): void;
  append<Name extends string>(name: LowerCase<Name>, value: string): void;
  delete<Name extends string>(name: LowerCase<Name>): void;
}

export interface RequestHead {
  method: string;
  scheme: string;
  /** The `host` header, which is not among `headers`. */
  authority: string;
  /** With its query string. */
  path: string;
  readonly headers: HeaderMap;
}

export interface ResponseHead {
  status: number;
  readonly headers: HeaderMap;
}

export type Address = Readonly<{ kind: "ip"; host: string; port: number }> | Readonly<{ kind: "pipe"; path: string }>;

export type Json = null | boolean | number | string | readonly Json[] | JsonObject;
export type JsonObject = { readonly [key: string]: Json };

export interface ClusterRequest {
  readonly cluster: string;
  /** GET by default, or POST when there is a body. */
  readonly method?: string;
  readonly path: string;
  /** The cluster's name by default. */
  readonly authority?: string;
  readonly headers?: readonly (readonly [name: string, value: string])[];
  readonly body?: Buffer | string;
  /** Covers connecting and the whole response. */
  readonly timeoutMs: number;
  /** A longer body fails the call. 4 MiB by default. */
  readonly maxResponseBytes?: number;
}

export interface ClusterResponse {
  readonly status: number;
  readonly headers: HeaderMap;
  readonly body: Buffer;
  readonly trailers: HeaderMap | undefined;
}
