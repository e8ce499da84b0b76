import type { Address } from "../../http/address.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Any } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import type { Facts } from "../facts.ts";
import { valueAt } from "../metadata-matcher.ts";
import { lowerAscii, toWireText } from "../wire-text.ts";
import type { Input, TextReader } from "./input.ts";

const NETWORK = "envoy.extensions.matching.common_inputs.network.v3";
const SSL = "envoy.extensions.matching.common_inputs.ssl.v3";
const FILTER_STATE = `${NETWORK}.FilterStateInput`;
const METADATA = `${NETWORK}.DynamicMetadataInput`;
const HEADER = "envoy.type.matcher.v3.HttpRequestHeaderMatchInput";
const ATTRIBUTES = "xds.type.matcher.v3.HttpAttributesCelMatchInput";

export const commonInputsSupport: SupportTable = {
  [FILTER_STATE]: { implemented: ["key"] },
  [METADATA]: { implemented: ["filter", "path"] },
  "envoy.extensions.matching.common_inputs.network.v3.DynamicMetadataInput.PathSegment": { implemented: ["key"] },
  [HEADER]: { implemented: ["header_name"] },
};

const ipOf = (address: Address): string | undefined => (address.kind === "ip" ? address.host : undefined);
const portOf = (address: Address): string | undefined => (address.kind === "ip" ? String(address.port) : undefined);

/** The inputs that have no settings. */
const PLAIN_INPUTS: ReadonlyMap<string, TextReader<Facts>> = new Map<string, TextReader<Facts>>([
  [`${NETWORK}.DestinationIPInput`, ({ connection }) => ipOf(connection.local)],
  [`${NETWORK}.DestinationPortInput`, ({ connection }) => portOf(connection.local)],
  [`${NETWORK}.SourceIPInput`, ({ client }) => ipOf(client)],
  [`${NETWORK}.SourcePortInput`, ({ client }) => portOf(client)],
  [`${NETWORK}.DirectSourceIPInput`, ({ connection }) => ipOf(connection.directRemote ?? connection.remote)],
  [`${NETWORK}.ServerNameInput`, ({ connection }) => connection.serverName || undefined],
  [`${SSL}.UriSanInput`, ({ connection }) => connection.tls?.peer?.names.URI.join(",") || undefined],
  [`${SSL}.DnsSanInput`, ({ connection }) => connection.tls?.peer?.names.DNS.join(",") || undefined],
  [`${SSL}.SubjectInput`, ({ connection }) => connection.tls?.peer?.subject || undefined],
]);

export function parseConnectionInput(config: Any, at: FieldPath): Input<Facts> {
  const typeName = at.typeOf(config);
  if (typeName === FILTER_STATE) {
    const { key = "" } = at.unpack(config, FILTER_STATE);
    return { kind: "text", read: ({ stream }) => stream?.filterState.get(key) };
  }
  const read = PLAIN_INPUTS.get(typeName);
  if (read === undefined) throw at.unsupported(`in this place, the matcher input ${typeName}`);
  at.unpack(config, typeName);
  return { kind: "text", read };
}

export function parseRequestInput(config: Any, at: FieldPath): Input<Facts> {
  switch (at.typeOf(config)) {
    case HEADER: {
      const name = lowerAscii(toWireText(at.unpack(config, HEADER).header_name ?? ""));
      return { kind: "text", read: ({ stream }) => stream?.request.get(name) };
    }
    case METADATA: {
      const { filter = "", path = [] } = at.unpack(config, METADATA);
      const keys = path.map(({ key = "" }) => key);
      return { kind: "metadata", read: ({ metadata }) => valueAt(metadata.get(filter), keys) };
    }
    case ATTRIBUTES:
      at.unpack(config, ATTRIBUTES);
      return { kind: "attributes", read: (facts) => facts };
    default:
      return parseConnectionInput(config, at);
  }
}
