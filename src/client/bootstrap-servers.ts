import type { ApiSource } from "../xds/config-source.ts";
import type { GoogleTarget } from "../xds/grpc-google-target.ts";
import { DEFAULT_MAX_MESSAGE_BYTES } from "../xds/grpc-service.ts";
import { parseCertificateFiles } from "./bootstrap-certificates.ts";
import type { BootstrapField } from "./bootstrap-field.ts";

const DELTA = "delta_xds";
const IGNORE_DELETION = "ignore_resource_deletion";
/** The last two ask for what Nuncio does with any server. */
const FEATURES = [DELTA, IGNORE_DELETION, "xds_v3", "trusted_xds_server"];
const SCHEMES = ["dns", "unix", "ipv4", "ipv6"];

/** In order of priority. */
export function parseServers(list: BootstrapField): ApiSource[] {
  const servers = list.items().map(parseServer);
  if (servers.length === 0) throw list.error("must name at least one server");
  return servers;
}

function parseServer(server: BootstrapField): ApiSource {
  server.warnOfOthers(["server_uri", "channel_creds", "server_features"]);
  const uri = parseUri(server.field("server_uri"));
  const features = server.field("server_features").items().map(parseFeature);
  return {
    target: { kind: "uri", uri, tlsFiles: parseCredentials(server.field("channel_creds")) },
    authority: undefined,
    maxMessageBytes: DEFAULT_MAX_MESSAGE_BYTES,
    nodeOnFirstRequestOnly: true,
    delta: features.includes(DELTA),
    ignoresDeletion: features.includes(IGNORE_DELETION),
  };
}

function parseUri(field: BootstrapField): string {
  const uri = field.requiredText();
  const scheme = /^([a-z][a-z0-9+.-]*):(?!\d+$)/i.exec(uri)?.[1];
  // Named in full, so that a host called "xds" or "unix" is not taken for a scheme.
  if (scheme === undefined) return `dns:///${uri}`;
  if (!SCHEMES.includes(scheme))
    throw field.error(`must be host:port, or have one of the schemes ${SCHEMES.join(", ")}`);
  return uri;
}

function parseFeature(field: BootstrapField): string {
  const feature = field.requiredText();
  if (!FEATURES.includes(feature)) field.warn(`the feature ${JSON.stringify(feature)} is ignored`);
  return feature;
}

function parseCredentials(list: BootstrapField): GoogleTarget["tlsFiles"] {
  for (const entry of list.items()) {
    const type = entry.field("type").requiredText();
    if (type === "insecure" || type === "tls") {
      entry.warnOfOthers(type === "tls" ? ["type", "config"] : ["type"]);
      return type === "tls" ? parseCertificateFiles(entry.field("config")) : undefined;
    }
    entry.warn(`the type ${JSON.stringify(type)} is not implemented by Nuncio, so the next entry is used`);
  }
  throw list.error('must have an entry of type "insecure" or "tls"');
}
