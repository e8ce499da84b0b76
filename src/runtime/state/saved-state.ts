import type { Schema } from "../../schema/schema.ts";
import type { Services } from "../../telemetry/services.ts";
import { sourceKeyOf } from "../../xds/config-source.ts";
import type { CacheEntry } from "../../xds/watch.ts";
import type { LingeringResources } from "./lingering-resources.ts";
import { groupKey, isFile, Restorer } from "./restorer.ts";
import { describeWithheld, SecretFilter } from "./secret-filter.ts";
import { StateFile } from "./state-file.ts";
import type { NodeName, SavedGroup } from "./state-format.ts";
import { StateWriter } from "./state-writer.ts";

export interface StateOptions {
  readonly directory: string;
  readonly savePrivateKeys: boolean;
  readonly node: NodeName;
  readonly schema: Schema;
  readonly services: Services;
}

/** The runtime, as the saving of it sees it. */
export interface Serving {
  /** All that has been accepted is in service. */
  settled(): boolean;
  entries(): Iterable<CacheEntry>;
  readonly lingering: LingeringResources;
}

type Draft = Omit<SavedGroup, "savedAt" | "resources" | "absent"> & {
  savedAt: number;
  readonly resources: Map<string, Uint8Array>;
  readonly absent: string[];
};

/** The last good config: restored at start, and saved as the control plane changes it. */
export class SavedState {
  readonly restorer: Restorer;
  private readonly writer: StateWriter;
  private serving: Serving | undefined;
  private heardLive = false;

  private constructor(
    file: StateFile,
    groups: readonly SavedGroup[],
    private readonly options: StateOptions,
  ) {
    const { savePrivateKeys, schema, services } = options;
    const filter = savePrivateKeys ? undefined : new SecretFilter(schema, services);
    const save = async (groups: readonly SavedGroup[]): Promise<void> =>
      file.save((await filter?.apply(groups)) ?? groups);
    this.writer = new StateWriter(() => this.capture(), save, services);
    this.restorer = new Restorer(groups, services.log, () => {
      this.heardLive = true;
      this.changed();
    });
  }

  /** Rejects if the directory cannot be made or read. */
  static async open(options: StateOptions): Promise<SavedState> {
    const { log, clock } = options.services;
    const file = new StateFile(options.directory, options.node, options.services);
    const groups = await file.load();
    if (groups.length > 0) {
      const ageS = Math.max(0, Math.round((clock.now() - Math.min(...groups.map(({ savedAt }) => savedAt))) / 1000));
      log.warn(`starting from stale config, ${ageS}s old, in ${file.path}, until the control plane replaces it`);
    }
    const withheld = describeWithheld(groups);
    if (withheld !== undefined) log.warn(`${withheld} must come from the control plane: secrets were not saved`);
    return new SavedState(file, groups, options);
  }

  follow(serving: Serving): void {
    this.serving = serving;
  }

  /** Restoring alone never writes, so it cannot damage the file. */
  changed(): void {
    if (this.heardLive) this.writer.changed();
  }

  close(): Promise<void> {
    return this.writer.close();
  }

  private capture(): SavedGroup[] | undefined {
    const { serving, restorer } = this;
    if (restorer.applying > 0 || !serving?.settled()) return undefined;
    const now = this.options.services.clock.now();
    const drafts = new Map<string, Draft>();
    for (const [key, { source, subscription, live }] of restorer.feeds) {
      if (live) drafts.set(key, emptyDraft(source, subscription.typeName, subscription.version ?? "", now));
    }
    let draft: Draft | undefined;
    for (const { sourceKey = "", typeName, name, resource, status, staleSince, expiresAt } of serving.entries()) {
      // Entries come group by group, and this loop cannot pause.
      if (draft?.type !== typeName || draft.source !== sourceKey) draft = drafts.get(groupKey(sourceKey, typeName));
      if (draft === undefined) continue;
      // A TTL says that the resource must not outlive the control plane.
      if (resource !== undefined && expiresAt === undefined) draft.resources.set(name, resource.bytes);
      else if (status !== "REQUESTED") draft.absent.push(name);
      draft.savedAt = Math.min(draft.savedAt, staleSince ?? now);
    }
    serving.lingering.sweep();

    // While a source is silent, what was saved is kept whole, even the parts that could not be put to use.
    const silent = [...restorer.saved.keys()].some((key) => restorer.feeds.has(key));
    const kept = silent ? [...restorer.saved.values()] : [];
    for (const { source, typeName, resource } of serving.lingering.all()) {
      const sourceKey = sourceKeyOf(source);
      const key = groupKey(sourceKey, typeName);
      if (isFile(sourceKey) || (silent && restorer.saved.has(key))) continue;
      const draft = drafts.get(key) ?? emptyDraft(sourceKey, typeName, resource.version ?? "", now);
      if (!draft.resources.has(resource.name)) draft.resources.set(resource.name, resource.bytes);
      drafts.set(key, draft);
    }
    return [...kept, ...Array.from(drafts.values(), withoutFalseAbsences)];
  }
}

function emptyDraft(source: string, type: string, version: string, savedAt: number): Draft {
  return { source, type, version, savedAt, resources: new Map(), absent: [], withheld: [] };
}

function withoutFalseAbsences(draft: Draft): SavedGroup {
  return { ...draft, absent: draft.absent.filter((name) => !draft.resources.has(name)) };
}
