import type { ConfigView } from "../runtime/config-view.ts";
import { type Message, typeUrlOf } from "../schema/message.ts";
import type { CacheEntry } from "../xds/watch.ts";
import { AdminError } from "./admin-error.ts";
import { errorStateOf, provenanceOf } from "./entry-fields.ts";
import { heldResources } from "./held-resources.ts";
import { paced } from "./pacing.ts";

const GENERIC_CONFIG = "envoy.service.status.v3.ClientConfig.GenericXdsConfig";

function describeEntry(entry: CacheEntry, withContents: boolean): Message<typeof GENERIC_CONFIG> {
  const { resource } = entry;
  const typeUrl = typeUrlOf(entry.typeName);
  return {
    type_url: typeUrl,
    name: entry.name,
    client_status: entry.status,
    error_state: errorStateOf(entry.rejection),
    ...(resource && {
      ...provenanceOf(resource),
      xds_config: withContents ? { type_url: typeUrl, value: resource.bytes } : undefined,
      is_static_resource: resource.version === undefined || undefined,
    }),
  };
}

/** The answer to a CSDS request. */
export async function clientStatus(
  view: ConfigView,
  request: Message<"envoy.service.status.v3.ClientStatusRequest">,
  abandoned: () => boolean,
): Promise<Message<"envoy.service.status.v3.ClientStatusResponse">> {
  if (request.node_matchers?.length) {
    throw new AdminError("invalid", "node_matchers is not supported: a proxy reports only its own node");
  }
  const { schema } = view;
  const { node } = view.bootstrap.value;
  const snapshot = Array.from(heldResources(view), (entry) => describeEntry(entry, !request.exclude_resource_contents));
  const configs: Message<typeof GENERIC_CONFIG>[] = [];
  for await (const config of paced(snapshot, abandoned)) configs.push(schema.redact(GENERIC_CONFIG, config));
  return { config: [{ node: node && schema.redact("envoy.config.core.v3.Node", node), generic_xds_configs: configs }] };
}
