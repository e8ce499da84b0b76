import type { Distribution } from "./histogram.ts";

export type Value = number | Distribution;

/** By the part of each name that follows its scope's prefix. */
export type Values = Readonly<Record<string, Value>>;

/** Whose stats these are. */
export interface Scope {
  /** Such as `cluster.api.`. */
  readonly prefix: string;
  /** The prefix without the parts that are labels, such as `cluster.`. */
  readonly family: string;
  readonly labels: readonly (readonly [name: string, value: string])[];
}

/** Some of a scope's stats at one moment, as plain data that can pass between processes. */
export interface Reading {
  readonly scope: Scope;
  readonly values: Values;
}

/** As Envoy does, and for line ends too, so that no name can pass for a second line. */
function statName(text: string): string {
  return text.replace(/^\.|\.$/g, "").replace(/:\/{0,2}|[\0\r\n]/g, "_");
}

export function plainScope(path: string): Scope {
  const prefix = `${statName(path)}.`;
  return { prefix, family: prefix, labels: [] };
}

function labelled(kind: string, label: string, name: string): Scope {
  const value = statName(name);
  return { prefix: `${kind}.${value}.`, family: `${kind}.`, labels: [[label, value]] };
}

export function within(outer: Scope, inner: Scope): Scope {
  return {
    prefix: outer.prefix + inner.prefix,
    family: outer.family + inner.family,
    labels: [...inner.labels, ...outer.labels],
  };
}

export const clusterScope = (name: string): Scope => labelled("cluster", "envoy_cluster_name", name);
export const listenerScope = (name: string): Scope => labelled("listener", "envoy_listener_address", name);
export const httpScope = (name: string): Scope => labelled("http", "envoy_http_conn_manager_prefix", name);
export const tcpScope = (name: string): Scope => labelled("tcp", "envoy_tcp_prefix", name);
export const rdsScope = (name: string): Scope => labelled("rds", "envoy_rds_route_config", name);
export const sdsScope = (name: string): Scope => labelled("sds", "envoy_xds_resource_name", name);
