import type { Address } from "../../http/address.ts";
import { isGrpcRequest } from "../../http/grpc.ts";
import type { ConnectionInfo, TlsInfo } from "../../http/stream-info.ts";
import type { FilterChainConfig } from "../../resources/filter-chain.ts";
import type { ListenerConfig } from "../../resources/listener.ts";
import type { Message } from "../../schema/message.ts";
import { noneNamed, type Question } from "./question.ts";

type ListenerProto = Message<"envoy.config.listener.v3.Listener">;

const LOOPBACK = "127.0.0.1";

/** The client presents no certificate. */
export function connectionFor(question: Question, listener: ListenerConfig, isApi: boolean): ConnectionInfo {
  const { head, source, destination, serverName, alpn } = question;
  const { address } = listener;
  const bound = address.kind === "ip" ? address : { host: LOOPBACK, port: 0 };
  const host = destination?.host ?? (bound.host === "0.0.0.0" ? LOOPBACK : bound.host === "::" ? "::1" : bound.host);
  const onPipe = address.kind === "pipe" && !isApi;
  const local: Address = onPipe && !destination ? address : { kind: "ip", host, port: destination?.port ?? bound.port };
  const remote: Address =
    onPipe && !source ? address : { kind: "ip", host: source?.host ?? LOOPBACK, port: source?.port ?? 0 };
  const secure = head.scheme === "https";
  if (isApi) {
    return {
      id: 0,
      local,
      remote,
      requiresTls: secure,
      grpcCaller: isGrpcRequest(head) ? { tls: undefined } : undefined,
    };
  }
  const unknown = { version: "", cipher: "", local: undefined, peer: undefined, peerValidated: false };
  const tls: TlsInfo | undefined = secure ? { ...unknown, alpn, serverName } : undefined;
  const inspected = secure && inspects(listener, local, "tls-inspector");
  return { id: 0, local, remote, tls, serverName: inspected ? serverName : undefined };
}

/** The position of the chain in `listener.chains`, where the default one is last. -1 if none takes the connection. */
export function chainPosition(question: Question, listener: ListenerConfig, proto: ListenerProto): number {
  const { filterChain } = question;
  if (filterChain === undefined) return listener.chains.indexOf(matchChain(question, listener) as FilterChainConfig);
  const names = chainsOf(proto).map(({ name = "" }) => name);
  if (!names.includes(filterChain)) throw noneNamed("filter_chain", filterChain, names.filter(Boolean));
  return names.indexOf(filterChain);
}

export function chainsOf(proto: ListenerProto): Message<"envoy.config.listener.v3.FilterChain">[] {
  return [...(proto.filter_chains ?? []), ...(proto.default_filter_chain ? [proto.default_filter_chain] : [])];
}

/** A chain is matched only by what the listener's filters would have found out. */
function matchChain(question: Question, listener: ListenerConfig): FilterChainConfig | undefined {
  const { local, remote, tls, serverName } = connectionFor(question, listener, false);
  const seesProtocol = tls ? serverName !== undefined : inspects(listener, local, "http-inspector");
  return listener.chainFor({
    local,
    remote,
    directRemote: remote,
    serverName: serverName ?? "",
    transportProtocol: serverName === undefined ? "raw_buffer" : "tls",
    applicationProtocols: seesProtocol ? [question.alpn] : [],
  });
}

function inspects({ filters }: ListenerConfig, local: Address, kind: "tls-inspector" | "http-inspector"): boolean {
  const port = local.kind === "ip" ? local.port : undefined;
  return filters.list.some(({ filter, isDisabled }) => filter.kind === kind && !isDisabled(port));
}
