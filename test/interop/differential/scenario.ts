// What a file in cases/ is made of. Its default export is a list of scenarios and config cases.
import type { Server } from "node:net";

/** Pairs keep order and allow repeats. In an object, a list gives one line for each value. */
export type Headers = [string, string][] | Record<string, string | string[]>;

/** For `net.connect` and `http.request` alike. */
export type Target = { host: string; port: number } | { path: string; socketPath: string };

/** What an upstream does with one attempt. By default it reads the whole request and answers 200 "ok". */
interface Reply {
  status?: number;
  headers?: Headers;
  /** A list is sent piece by piece, with no content-length. */
  body?: string | Buffer | string[];
  trailers?: Headers;
  /** A 1xx status to send first. */
  interim?: number;
  delayMs?: number;
  /** Acts when the head arrives, not when the request ends. */
  early?: boolean;
  /** Never answers, or with "body" never ends the body. */
  hang?: true | "body";
  /** Closes the connection, or resets the HTTP/2 stream (with this code), in place of an answer. */
  reset?: true | number;
  /** Does the same after the body, in place of its end. */
  cut?: true | number;
  /** HTTP/1.1: the bytes to send, as latin1. With `cut` the connection then closes. */
  raw?: string;
}

interface UpstreamSpec {
  /** "tcp" echoes bytes; "closed" is a port that refuses connections. */
  protocol?: "http1" | "http2" | "tcp" | "closed";
  /** A server of the scenario's own, not yet listening. What it passes to `record` is compared. */
  server?: (record: (seen: unknown) => void) => Server;
  family?: Family;
  /** More fields of the cluster that has this upstream's name, or false for no such cluster. */
  cluster?: object | false;
}

type Family = "ipv4" | "ipv6" | "unix";

/** A piece of config, or a function of the upstreams' Envoy `Address` messages and ports, by name. */
type Piece<T> = T | ((upstreams: Record<string, { address: object; port: number }>) => T);

export interface Config {
  /** By default `{ backend: "http1" }`. Each gets a cluster of the same name. */
  upstreams?: Record<string, UpstreamSpec["protocol"] | UpstreamSpec>;
  /** By default everything goes to the first upstream. */
  routes?: Piece<object[]>;
  /** More fields of the one virtual host. */
  virtualHost?: Piece<object>;
  /** More fields of the route table; `virtual_hosts` replaces the two above. */
  routeTable?: Piece<object>;
  /** The whole chain, router included. */
  filters?: Piece<object[]>;
  manager?: Piece<object>;
  listener?: Piece<object>;
  family?: Family;
  /** Clusters beside the upstreams' own. */
  clusters?: Piece<object[]>;
  secrets?: object[];
  bootstrap?: Piece<object>;
}

interface Difference {
  /** Named, in backticks, in docs/envoy-differences.md. */
  id: string;
  /** Turns Envoy's observation into Nuncio's: dotted paths with their values (undefined: absent), or an edit. */
  nuncio: Record<string, unknown> | ((observation) => void);
}

export interface Request {
  protocol?: "http1" | "http2";
  method?: string;
  path?: string;
  /** `host` (or `:authority`) is "example.test" unless given. */
  headers?: Headers;
  /** A list is sent piece by piece, with no content-length. */
  body?: string | Buffer | string[];
  trailers?: Headers;

  /** Bytes to send in place of the above, as latin1. The observation has `responses` and `closed`. */
  raw?: string;
  /** How many final responses to wait for, unless the connection closes first. By default 1. */
  responses?: number;
  /** Waits for the close although no response announces it. */
  closes?: boolean;

  /** In place of the above. The observation has what it returns as `result`. */
  run?: (context: { address: Target; upstreams: Record<string, RunningUpstream> }) => Promise<unknown>;

  /** For every upstream, in the order in which attempts arrive at any of them. The last one repeats. */
  reply?: Reply | Reply[];
  /** The same for single upstreams, which then count their own attempts. */
  replies?: Record<string, Reply | Reply[]>;
  /** Waits until these upstreams have had so many whole requests. */
  awaits?: Record<string, number>;

  /** Dotted paths that hold a time or another number that must vary. Only their digits are masked. */
  varies?: string[];
  /** Part of Envoy's observation, as for `toMatchObject`. */
  expect?: object;
  differs?: Difference | Difference[];
}

interface RunningUpstream {
  readonly received: unknown[];
  waitFor(count: number): Promise<void>;
}

export interface Scenario extends Config {
  name: string;
  requests: Record<string, Request>;
}

export interface ConfigCase extends Config {
  name: string;
  /** What Envoy does with the config. */
  verdict: "accept" | "reject";
  /** Part of the message of whichever side rejects. */
  reason?: { envoy?: string | RegExp; nuncio?: string | RegExp };
  /** The id of a listed difference, by which Nuncio does the opposite. */
  differs?: string;
}

export type Cases = (Scenario | ConfigCase)[];
