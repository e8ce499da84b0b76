import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { defineFilter, type FilterHooks } from "../../registry/filter.ts";
import { NO_PEER_METADATA } from "../../resources/istio-telemetry.ts";
import type { TypeName } from "../../schema/message.ts";

/** Istio's API module does not define this message, so istiod sends it in a TypedStruct. */
const CONFIG = "io.istio.http.peer_metadata.Config" as TypeName;

function removePeerMetadata({ headers }: RequestHead | ResponseHead): void {
  headers.delete("x-envoy-peer-metadata");
  headers.delete("x-envoy-peer-metadata-id");
}

const HOOKS: FilterHooks = Object.freeze({
  onRequestHeaders: removePeerMetadata,
  onResponseHeaders: removePeerMetadata,
});

export const istioMetadataExchangeFilter = defineFilter({
  name: "istio.metadata_exchange",
  runs: ["request"],
  support: {},
  types: [{ name: CONFIG, secrets: [] }],
  config: { type: CONFIG, parse: (_proto, at): void => at.inert(NO_PEER_METADATA) },
  create: () => HOOKS,
});
