// The part of the engine's HTTP classes that is promised to filter authors.

/** Fields in wire order. Names are taken in any case and listed in lower case. Each character of a value is one byte. */
export interface HeaderMap extends Iterable<[name: string, value: string]> {
  has(name: string): boolean;
  /** Every value of the header, joined with commas. */
  get(name: string): string | undefined;
  all(name: string): string[];
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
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
