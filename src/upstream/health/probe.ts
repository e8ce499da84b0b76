import type { Address } from "../../http/address.ts";
import type { EndpointConfig } from "../../resources/endpoints.ts";
import type { HealthCheckConfig } from "../../resources/health-check.ts";
import type { PoolContext } from "../connection-pool.ts";
import { PooledHost } from "../pooled-host.ts";
import type { Probe } from "./check-session.ts";
import { exchangeProbe } from "./probe-call.ts";
import { grpcQuestion, httpQuestion } from "./questions.ts";
import { TcpProbe } from "./tcp-probe.ts";

/** A probe has connections of its own, made as the cluster's are but outside its circuit breakers. */
export function createProbe(endpoint: EndpointConfig, config: HealthCheckConfig, cluster: PoolContext): Probe {
  const { probe: check, reusesConnection, socketMatch } = config;
  const protocol = {
    ...cluster.config.protocol,
    version: check.kind === "grpc" || (check.kind === "http" && check.http2) ? "HTTP/2" : "HTTP/1.1",
    requestNames: undefined,
    maxRequestsPerConnection: reusesConnection ? Infinity : 1,
  } as const;
  const context: PoolContext = {
    ...cluster,
    config: { ...cluster.config, protocol, protection: undefined },
    breakers: undefined,
    stats: undefined,
    openPools: new Set(),
  };
  const address = checkedAddress(endpoint);
  const metadata = socketMatch ? new Map([["envoy.transport_socket_match", socketMatch]]) : endpoint.metadata;
  const target = new PooledHost({ ...endpoint, address, metadata }, context);
  if (check.kind === "tcp") return new TcpProbe(target, check, reusesConnection);
  const authority = endpoint.healthCheck?.hostname || check.host || cluster.config.name;
  const to = { scheme: cluster.config.tls?.contexts.length ? "https" : "http", authority, address: endpoint.address };
  const now = (): number => cluster.services.clock.now();
  const question =
    check.kind === "http" ? httpQuestion(check, to, now) : grpcQuestion(check, config.timeoutMs, to, now);
  return exchangeProbe(target, question);
}

function checkedAddress({ address: own, healthCheck }: EndpointConfig): Address {
  const address = healthCheck?.address ?? own;
  return healthCheck?.port && address.kind === "ip" ? { ...address, port: healthCheck.port } : address;
}
