import { SECRET } from "../resources/secret.ts";
import type { Json, JsonObject } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";
import { AdminError } from "./admin-error.ts";
import type { Candidate } from "./dump-section.ts";
import { ASSIGNMENT } from "./endpoints-section.ts";
import { CLUSTER, FILTER_CONFIG, ROUTES } from "./sections.ts";

type Need = (type: string, name: Json | undefined) => void;

/** Free-form values, whose keys are not field names. */
const OPAQUE_FIELDS: ReadonlySet<string> = new Set(["filter_metadata", "typed_filter_metadata", "match"]);

/** Keeps the route tables that have this virtual host, cut down to it, and all that they name, directly or not. */
export function* keepVirtualHost(schema: Schema, candidates: readonly Candidate[], name: string): Steps<Candidate[]> {
  const kept = new Map<Candidate, Candidate>();
  const byName = new Map<string, Candidate[]>();
  const needed = new Set<string>();
  const need: Need = (type, named) => void (typeof named === "string" && needed.add(`${type} ${named}`));

  for (const candidate of candidates) {
    const { section, resource } = candidate;
    yield;
    if (section.payload !== ROUTES) {
      // Endpoints are listed under their service name, but belong to their cluster.
      const key =
        section.payload === ASSIGNMENT ? `${CLUSTER} ${resource?.name}` : `${section.payload} ${candidate.name}`;
      byName.set(key, [...(byName.get(key) ?? []), candidate]);
    } else if (resource !== undefined) {
      const table = yield* schema.decodeInSteps(ROUTES, resource.bytes);
      const cut = { ...table, virtual_hosts: table.virtual_hosts?.filter((host) => host.name === name) };
      if (!cut.virtual_hosts?.length) continue;
      kept.set(candidate, { ...candidate, build: (pack) => candidate.build(() => pack(cut)) });
      findNames(schema.toJson(ROUTES, cut), need);
    }
  }
  if (kept.size === 0) throw new AdminError("not-found", `no route configuration has a virtual host named ${name}`);

  // The set grows while it is walked.
  for (const key of needed) {
    for (const candidate of byName.get(key) ?? []) {
      const { section, resource } = candidate;
      kept.set(candidate, candidate);
      if (resource === undefined || (section.payload !== CLUSTER && section.payload !== FILTER_CONFIG)) continue;
      const type: string = section.payload;
      findNames(schema.toJson(type, schema.decode(type, resource.bytes)), need);
      yield;
    }
  }
  return candidates.flatMap((candidate) => kept.get(candidate) ?? []);
}

/** Goes by the field names that Envoy's schema uses for references, so it covers filters that it has not heard of. */
function findNames(json: Json | undefined, need: Need): void {
  if (typeof json !== "object" || json === null) return;
  if (Array.isArray(json)) {
    for (const item of json) findNames(item, need);
    return;
  }
  const message = json as JsonObject;
  if (message.config_discovery !== undefined) need(FILTER_CONFIG, message.name);
  for (const [field, value] of Object.entries(message)) {
    if (OPAQUE_FIELDS.has(field)) continue;
    if (field === "cluster") need(CLUSTER, value);
    if (field === "envoy_grpc") need(CLUSTER, fieldOf(value, "cluster_name"));
    if (field === "typed_per_filter_config") for (const key of Object.keys(value ?? {})) need(FILTER_CONFIG, key);
    for (const item of Array.isArray(value) ? value : [value]) {
      if (field === "clusters") need(CLUSTER, fieldOf(item, "name") ?? item);
      if (field.includes("sds_secret_config") || fieldOf(item, "sds_config")) need(SECRET, fieldOf(item, "name"));
      if (field === "credential") need(SECRET, fieldOf(item, "name"));
    }
    findNames(value, need);
  }
}

function fieldOf(json: Json | undefined, name: string): Json | undefined {
  return typeof json === "object" && json !== null ? (json as JsonObject)[name] : undefined;
}
