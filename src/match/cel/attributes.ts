import { type CelInput, type CelMap, celMap, celUint } from "@bufbuild/cel";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { type Address, formatAddress } from "../../http/address.ts";
import { withoutQuery } from "../../http/head.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import type { TlsInfo } from "../../http/tls-info.ts";
import type { Json } from "../../schema/message.ts";
import type { Facts } from "../facts.ts";
import { fromWireText, lowerAscii, toWireText } from "../wire-text.ts";

/** Gives nothing when the request or connection has no such value, which CEL takes for an error. */
export type Attribute = (facts: Facts) => CelInput | undefined;

/** A map whose values are made only when an expression asks for them. */
class LazyMap extends Map<string, CelInput> {
  constructor(
    private readonly count: number,
    private readonly find: (key: string) => CelInput | undefined,
  ) {
    super();
  }

  override get size(): number {
    return this.count;
  }

  override get(key: unknown): CelInput | undefined {
    return typeof key === "string" ? this.find(key) : undefined;
  }
}

/** Objects become maps here, since the library would give keys such as `$typeName` a meaning. */
function fromJson(json: Json): CelInput {
  if (typeof json !== "object" || json === null) return json;
  if (Array.isArray(json)) return json.map(fromJson);
  const entries = new Map(Object.entries(json).map(([key, value]) => [key, fromJson(value)]));
  // The library takes a key whose value is null for a missing one.
  return Object.assign(celMap(entries), { has: (key: string) => entries.has(key) }) satisfies CelMap;
}

function mapOf<Value>(map: ReadonlyMap<string, Value> | undefined, convert: (value: Value) => CelInput): CelInput {
  return new LazyMap(map?.size ?? 0, (key) => {
    const value = map?.get(key);
    return value === undefined ? undefined : convert(value);
  });
}

const text = (wireText: string | undefined): string | undefined => wireText && fromWireText(wireText);
const portOf = (address: Address): bigint | undefined => (address.kind === "ip" ? BigInt(address.port) : undefined);

const ofRequest =
  (read: (stream: StreamInfo) => CelInput | undefined): Attribute =>
  ({ stream }) =>
    stream && read(stream);

const header = (name: string): Attribute => ofRequest(({ request }) => text(request.get(name)));

const ofTls =
  (read: (tls: TlsInfo) => string | undefined): Attribute =>
  ({ connection: { tls } }) =>
    text(tls && read(tls));

function headersOf({ request }: StreamInfo): CelInput {
  const pseudoHeaders = request.path === "" ? 3 : 4;
  return new LazyMap(request.headers.size + pseudoHeaders, (name) => text(request.get(lowerAscii(toWireText(name)))));
}

function queryOf({ request: { path } }: StreamInfo): string | undefined {
  return path === "" ? undefined : text(path.slice(withoutQuery(path).length + 1).split("#", 1)[0]);
}

function sizeOf({ request, bytesReceived }: StreamInfo): bigint | undefined {
  const length = request.get("content-length") ?? String(bytesReceived);
  return /^\d{1,18}$/.test(length) ? BigInt(length) : undefined;
}

/** Envoy's attributes, by their dotted names. */
export const ATTRIBUTES: ReadonlyMap<string, Attribute> = new Map<string, Attribute>([
  ["request.path", header(":path")],
  ["request.url_path", ofRequest(({ request }) => text(withoutQuery(request.path) || undefined))],
  ["request.query", ofRequest(queryOf)],
  ["request.host", header(":authority")],
  ["request.scheme", header(":scheme")],
  ["request.method", header(":method")],
  ["request.referer", header("referer")],
  ["request.useragent", header("user-agent")],
  ["request.id", header("x-request-id")],
  ["request.headers", ofRequest(headersOf)],
  ["request.protocol", ofRequest(({ protocol }) => protocol)],
  ["request.size", ofRequest(sizeOf)],
  ["request.time", ({ startTime }) => timestampFromMs(startTime)],
  ["source.address", ({ client }) => formatAddress(client)],
  ["source.port", ({ client }) => portOf(client)],
  ["destination.address", ({ connection }) => formatAddress(connection.local)],
  ["destination.port", ({ connection }) => portOf(connection.local)],
  ["connection.id", ({ connection }) => celUint(BigInt(connection.id))],
  ["connection.mtls", ({ connection }) => connection.tls?.peer !== undefined],
  ["connection.requested_server_name", ({ connection }) => text(connection.serverName ?? "")],
  ["connection.tls_version", ofTls(({ version }) => version)],
  ["connection.subject_local_certificate", ofTls(({ local }) => local?.subject ?? "")],
  ["connection.subject_peer_certificate", ofTls(({ peer }) => peer?.subject ?? "")],
  ["connection.dns_san_local_certificate", ofTls(({ local }) => local?.names.DNS[0])],
  ["connection.dns_san_peer_certificate", ofTls(({ peer }) => peer?.names.DNS[0])],
  ["connection.uri_san_local_certificate", ofTls(({ local }) => local?.names.URI[0])],
  ["connection.uri_san_peer_certificate", ofTls(({ peer }) => peer?.names.URI[0])],
  ["connection.sha256_peer_certificate_digest", ofTls(({ peer }) => peer?.sha256)],
  ["metadata.filter_metadata", ({ metadata }) => mapOf(metadata, fromJson)],
  ["filter_state", ({ stream }) => mapOf(stream?.filterState, (value) => Buffer.from(value, "latin1"))],
]);
