import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export type Metadata = ReadonlyMap<string, JsonObject>;

export const metadataSupport: SupportTable = {
  "envoy.config.core.v3.Metadata": {
    implemented: ["filter_metadata"],
    inert: { typed_filter_metadata: "no filter here reads typed metadata" },
  },
};

const NONE: Metadata = new Map();

export function parseMetadata(proto: Message<"envoy.config.core.v3.Metadata"> | undefined): Metadata {
  return proto?.filter_metadata ?? NONE;
}
