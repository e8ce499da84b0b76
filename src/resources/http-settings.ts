import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

export const CONNECTION_MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";

/** What a connection manager says about connections and requests, apart from its routes and filters. */
export interface HttpSettings {
  readonly codec: "AUTO" | "HTTP1" | "HTTP2";
  readonly serverName: string;
}

export function parseHttpSettings(proto: Message<typeof CONNECTION_MANAGER>, at: FieldPath): HttpSettings {
  const codec = proto.codec_type ?? "AUTO";
  if (codec === "HTTP2" || codec === "HTTP3") throw at.field("codec_type").unsupported(codec);
  return Object.freeze({ codec, serverName: proto.server_name ?? "nuncio" });
}
