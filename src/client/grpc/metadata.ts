import { Metadata, type StatusObject, status } from "@grpc/grpc-js";
import { grpcStatusOf } from "../../http/grpc.ts";
import { HeaderMap } from "../../http/header-map.ts";

/** The channel sets the first three, and HTTP/2 forbids the rest. */
const RESERVED: ReadonlySet<string> = new Set([
  "content-type",
  "te",
  "user-agent",
  "host",
  "connection",
  "keep-alive",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
]);

export function requestHeadersOf(metadata: Metadata, userAgent: string): HeaderMap {
  const fields = ["content-type", "application/grpc", "te", "trailers", "user-agent", userAgent];
  for (const [name, values] of Object.entries(metadata.toJSON())) {
    if (name.startsWith(":") || RESERVED.has(name)) continue;
    for (const value of values) fields.push(name, typeof value === "string" ? value.trim() : value.toString("base64"));
  }
  return new HeaderMap(fields);
}

export function metadataOf({ fields }: HeaderMap): Metadata {
  const metadata = new Metadata();
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    const value = fields[at + 1] as string;
    if (name === "grpc-status" || name === "grpc-message") continue;
    try {
      if (!name.endsWith("-bin")) metadata.add(name, value);
      else for (const part of value.split(",")) metadata.add(name, Buffer.from(part, "base64"));
    } catch {
      // HTTP allows characters that metadata does not. grpc-js leaves such a field out too.
    }
  }
  return metadata;
}

export function ownStatus(code: status, details: string): StatusObject {
  return { code, details, metadata: new Metadata() };
}

/** From the trailers, or from a head that ends the response. */
export function statusOf(trailers: HeaderMap, httpStatus: number): StatusObject {
  const metadata = metadataOf(trailers);
  const code = trailers.first("grpc-status");
  if (code !== undefined) {
    const details = decodeMessage(trailers.first("grpc-message") ?? "");
    return { code: /^\d{1,9}$/.test(code) ? Number(code) : status.UNKNOWN, details, metadata };
  }
  if (httpStatus === 200)
    return { code: status.INTERNAL, details: "The response ended without a gRPC status", metadata };
  return { code: grpcStatusOf(httpStatus), details: `Received HTTP status code ${httpStatus}`, metadata };
}

function decodeMessage(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
