import { BOOTSTRAP, type BootstrapConfig, type BootstrapProto, bootstrapType } from "../resources/bootstrap.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { type Secret, secretType } from "../resources/secret.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { ConfigDocument } from "../schema/config-file.ts";
import { FieldPath } from "../schema/field-path.ts";
import type { Message, TypeName } from "../schema/message.ts";
import type { Resource, ResourceType } from "../xds/resource.ts";
import type { ConfigReader } from "./config-reader.ts";

/** A resource of the bootstrap, with the way to put its file and line in front of an error. */
interface StaticResource<Value> {
  readonly resource: Resource<Value>;
  explain(error: unknown): Error;
}

export interface LoadedBootstrap extends StaticResource<BootstrapConfig> {
  readonly listeners: readonly StaticResource<ListenerConfig>[];
  readonly clusters: readonly StaticResource<ClusterConfig>[];
  readonly secrets: readonly StaticResource<Secret>[];
}

interface Part {
  readonly document: ConfigDocument;
  readonly proto: BootstrapProto;
}

/** Later documents are merged into earlier ones, as `--config-yaml` is into `-c`. */
export function loadBootstrap(documents: readonly ConfigDocument[], reader: ConfigReader): Promise<LoadedBootstrap> {
  return reader.filterStates.whileReadingBootstrap(() => readBootstrap(documents, reader));
}

async function readBootstrap(documents: readonly ConfigDocument[], reader: ConfigReader): Promise<LoadedBootstrap> {
  const { schema, support, parser } = reader;
  const parts = documents.map((document): Part => {
    const at = FieldPath.root({ schema, support, resource: { kind: "Bootstrap", name: "" } });
    try {
      return { document, proto: schema.fromJson(BOOTSTRAP, document.value, at) };
    } catch (error) {
      throw document.explain(error);
    }
  });
  const parseAll = async <Value>(
    field: "listeners" | "clusters" | "secrets",
    type: ResourceType<Value>,
  ): Promise<StaticResource<Value>[]> => {
    const parsed: StaticResource<Value>[] = [];
    for (const { document, proto } of parts) {
      const messages: readonly Message<TypeName>[] = proto.static_resources?.[field] ?? [];
      for (const [index, message] of messages.entries()) {
        const explain = (error: unknown): Error => document.explain(error, ["static_resources", field, index]);
        parsed.push({ resource: await parser.parse(type, message).catch(rethrow(explain)), explain });
      }
    }
    return parsed;
  };

  // Joining encoded messages is how protobuf merges them.
  const bytes = Buffer.concat(parts.map(({ proto }) => schema.encode(BOOTSTRAP, proto)));
  const merged = parts.length === 1 && parts[0] ? parts[0].proto : schema.decode(BOOTSTRAP, bytes);
  const {
    listeners: _listeners,
    clusters: _clusters,
    secrets: _secrets,
    ...otherStatics
  } = merged.static_resources ?? {};
  const explain = (error: unknown): Error =>
    partWith(parts, error)?.document.explain(error) ?? new Error(String(error));
  const resource = await parser
    .parse(bootstrapType, { ...merged, static_resources: otherStatics }, { bytes })
    .catch(rethrow(explain));
  const clusters = await parseAll("clusters", reader.clusterType);
  const secrets = await parseAll("secrets", secretType);
  return { resource, explain, secrets, clusters, listeners: await parseAll("listeners", reader.listenerType) };
}

/** The last document that sets the top-level field which the error is about. */
function partWith(parts: readonly Part[], error: unknown): Part | undefined {
  const field = error instanceof ConfigError ? error.path[0] : undefined;
  return parts.findLast(({ proto }) => typeof field === "string" && Object.hasOwn(proto, field)) ?? parts[0];
}

export function rethrow(explain: (error: unknown) => Error): (error: unknown) => never {
  return (error) => {
    throw explain(error);
  };
}
