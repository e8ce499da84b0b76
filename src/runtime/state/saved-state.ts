import type { Schema } from "../../schema/schema.ts";
import type { Steps } from "../../schema/steps.ts";
import type { Services } from "../../telemetry/services.ts";
import { sourceKeyOf } from "../../xds/config-source.ts";
import { TimeSlice } from "../../xds/time-slice.ts";
import type { CacheEntry } from "../../xds/watch.ts";
import type { Lingering, LingeringResources } from "./lingering-resources.ts";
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

/** What serves at one moment. Taking it cannot pause, so sorting it into groups is left for later. */
interface Capture {
  readonly now: number;
  readonly drafts: Map<string, Draft>;
  readonly entries: readonly CacheEntry[];
  readonly lingering: readonly Lingering[];
  readonly kept: readonly SavedGroup[];
}

/** The last good config: restored at start, and saved as the control plane changes it. */
export class SavedState {
  readonly restorer: Restorer;
  private readonly writer: StateWriter<Capture>;
  private serving: Serving | undefined;
  private heardLive = false;

  private constructor(
    file: StateFile,
    groups: readonly SavedGroup[],
    private readonly options: StateOptions,
  ) {
    const { savePrivateKeys, schema, services } = options;
    const filter = savePrivateKeys ? undefined : new SecretFilter(schema, services);
    const save = async (capture: Capture): Promise<void> => {
      const captured = await new TimeSlice(services.clock).run(groupsOf(capture));
      await file.save((await filter?.apply(captured)) ?? captured);
    };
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

  private capture(): Capture | undefined {
    const { serving, restorer } = this;
    if (restorer.applying > 0 || !serving?.settled()) return undefined;
    const now = this.options.services.clock.now();
    const drafts = new Map<string, Draft>();
    for (const [key, { source, subscription, live }] of restorer.feeds) {
      if (live) drafts.set(key, emptyDraft(source, subscription.typeName, subscription.version ?? "", now));
    }
    serving.lingering.sweep();

    // While a source is silent, what was saved is kept whole, even the parts that could not be put to use.
    const silent = [...restorer.saved.keys()].some((key) => restorer.feeds.has(key));
    const kept = silent ? [...restorer.saved.values()] : [];
    const lingering = [...serving.lingering.all()].filter(({ source, typeName }) => {
      const sourceKey = sourceKeyOf(source);
      return !isFile(sourceKey) && !(silent && restorer.saved.has(groupKey(sourceKey, typeName)));
    });
    return { now, drafts, entries: [...serving.entries()], lingering, kept };
  }
}

function* groupsOf({ now, drafts, entries, lingering, kept }: Capture): Steps<SavedGroup[]> {
  let current: Draft | undefined;
  for (const { sourceKey = "", typeName, name, resource, status, staleSince, expiresAt } of entries) {
    yield;
    // Entries come group by group.
    if (current?.type !== typeName || current.source !== sourceKey) current = drafts.get(groupKey(sourceKey, typeName));
    if (current === undefined) continue;
    // A TTL says that the resource must not outlive the control plane.
    if (resource !== undefined && expiresAt === undefined) current.resources.set(name, resource.bytes);
    else if (status !== "REQUESTED") current.absent.push(name);
    current.savedAt = Math.min(current.savedAt, staleSince ?? now);
  }
  for (const { source, typeName, resource } of lingering) {
    yield;
    const sourceKey = sourceKeyOf(source);
    const key = groupKey(sourceKey, typeName);
    const draft = drafts.get(key) ?? emptyDraft(sourceKey, typeName, resource.version ?? "", now);
    if (!draft.resources.has(resource.name)) draft.resources.set(resource.name, resource.bytes);
    drafts.set(key, draft);
  }
  return [...kept, ...Array.from(drafts.values(), withoutFalseAbsences)];
}

function emptyDraft(source: string, type: string, version: string, savedAt: number): Draft {
  return { source, type, version, savedAt, resources: new Map(), absent: [], withheld: [] };
}

function withoutFalseAbsences(draft: Draft): SavedGroup {
  return { ...draft, absent: draft.absent.filter((name) => !draft.resources.has(name)) };
}
