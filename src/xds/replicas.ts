import type { Resource } from "./resource.ts";

/** Other processes that use the same config, and have a say in each update. */
export interface Replicas {
  /** Shows the new and changed resources of an update before any is used. Resolves to the refusals, by name. */
  review(typeName: string, sourceKey: string, changed: Resource<unknown>[]): Promise<ReadonlyMap<string, string>>;
  /** The update has been applied here. Resolves once it has been there too. */
  follow(typeName: string, sourceKey: string, version: string | undefined): Promise<void>;
}
