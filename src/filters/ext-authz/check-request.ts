import { randomBytes } from "node:crypto";
import type { Address } from "../../http/address.ts";
import type { CertificateInfo } from "../../http/tls-info.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { JsonObject, Message } from "../../schema/message.ts";
import type { Header } from "../service-headers.ts";
import { type Check, PARTIAL_BODY } from "./decision.ts";

export function checkRequest(check: Check): Message<"envoy.service.auth.v3.CheckRequest"> {
  const { head, stream, disclosure } = check;
  const { remote, local, tls, serverName } = stream.connection;
  const sni = tls?.serverName ?? serverName;
  const ms = Math.floor(stream.startTime);
  return {
    attributes: {
      source: {
        ...peer(remote, tls?.peer),
        service: fromWireText(head.headers.get("x-envoy-downstream-service-cluster") ?? ""),
        certificate: (disclosure.peerCertificate && tls?.peer?.pem) || "",
      },
      destination: peer(local, tls?.local),
      request: {
        time: { seconds: Math.floor(ms / 1000), nanos: (ms % 1000) * 1e6 },
        http: httpRequest(check, disclosure.rawHeaders),
      },
      context_extensions: check.contextExtensions,
      metadata_context: namespaces(stream.metadata, disclosure.namespaces),
      route_metadata_context: namespaces(stream.route?.metadata, disclosure.routeNamespaces),
      ...(disclosure.tlsSession && sni !== undefined && { tls_session: { sni } }),
    },
  };
}

function peer(
  address: Address,
  certificate: CertificateInfo | undefined,
): Message<"envoy.service.auth.v3.AttributeContext.Peer"> {
  return {
    address:
      address.kind === "ip"
        ? { socket_address: { address: address.host, port_value: address.port } }
        : { pipe: { path: address.path } },
    principal: fromWireText(certificate?.names.URI[0] ?? certificate?.names.DNS[0] ?? certificate?.subject ?? ""),
  };
}

function namespaces(
  metadata: ReadonlyMap<string, JsonObject> | undefined,
  wanted: readonly string[],
): Message<"envoy.config.core.v3.Metadata"> {
  return { filter_metadata: new Map([...(metadata ?? [])].filter(([namespace]) => wanted.includes(namespace))) };
}

function httpRequest(check: Check, raw: boolean): Message<"envoy.service.auth.v3.AttributeContext.HttpRequest"> {
  const { head, stream, body } = check;
  const headers = sharedHeaders(check);
  return {
    id: randomBytes(8).readBigUInt64BE().toString(),
    method: head.method,
    path: fromWireText(head.path),
    host: fromWireText(head.authority),
    scheme: head.scheme,
    size: BigInt(stream.bytesReceived),
    protocol: stream.protocol,
    ...(raw
      ? { header_map: { headers: headers.map(([key, value]) => ({ key, raw_value: Buffer.from(value, "latin1") })) } }
      : { headers: joined(headers) }),
    ...(body && (check.disclosure.rawBody ? { raw_body: body.bytes } : { body: body.bytes.toString("utf8") })),
  };
}

function sharedHeaders({ head, body, disclosure: { allowed, disallowed } }: Check): Header[] {
  const all: Header[] = [
    [":authority", head.authority],
    [":path", head.path],
    [":method", head.method],
    [":scheme", head.scheme],
    ...head.headers,
  ];
  const shared = all.filter(([name]) => name !== PARTIAL_BODY && allowed?.(name) !== false && !disallowed?.(name));
  return body === undefined ? shared : [...shared, [PARTIAL_BODY, String(body.partial)]];
}

function joined(headers: readonly Header[]): Map<string, string> {
  const values = new Map<string, string>();
  for (const [name, value] of headers) {
    const earlier = values.get(name);
    values.set(name, earlier === undefined ? fromWireText(value) : `${earlier},${fromWireText(value)}`);
  }
  return values;
}
