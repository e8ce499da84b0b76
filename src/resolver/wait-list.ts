import type { Timer } from "../http/clock.ts";
import type { Services } from "../telemetry/services.ts";
import { kindOf } from "../xds/resource-parser.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";

/** Something that is missing, such as `RouteConfiguration "main"`, and what waits on it, such as `Listener "web"`. */
export interface Wait {
  readonly owner: string;
  readonly target: string;
  readonly waitedMs: number;
}

const REPORT_EVERY_MS = 5_000;
const MOST_IN_A_REPORT = 20;
const WILDCARD_NAMES: ReadonlyMap<string, string> = new Map([
  ["Listener", "LDS"],
  ["Cluster", "CDS"],
]);

export function formatWaited(ms: number): string {
  return `${(ms / 1000).toFixed(1)}s`;
}

/** Everything that is being waited for. While there is any, it is logged at intervals. */
export class WaitList {
  private readonly waits = new Set<Readonly<{ owner: string; targets: () => string[]; since: number }>>();
  private reportTimer: Timer | undefined = undefined;

  constructor(private readonly services: Services) {}

  /** The oldest first. */
  list(): Wait[] {
    const now = this.services.clock.monotonic();
    return [...this.waits].flatMap(({ owner, targets, since }) =>
      targets().map((target) => ({ owner, target, waitedMs: now - since })),
    );
  }

  /** `targets` gives what is still missing. Few waits are ever listed, so it is spelled out only then. */
  add(owner: string, targets: () => string[]): Watch {
    const wait = { owner, targets, since: this.services.clock.monotonic() };
    this.waits.add(wait);
    this.reportTimer ??= this.services.clock.after(REPORT_EVERY_MS, this.report);
    return {
      cancel: (): void => {
        if (this.waits.delete(wait) && this.waits.size === 0) this.close();
      },
    };
  }

  /** A source whose watches are on the list, under `owner`, until their first answer. */
  track(source: ResourceSource, owner: string): ResourceSource {
    return {
      watch: (type, name, from, watcher): Watch => {
        const target = (): string => `${kindOf(type.typeName)} ${JSON.stringify(name)}`;
        return this.untilAnswered(owner, target, (answered) =>
          source.watch(type, name, from, {
            admit: watcher.admit?.bind(watcher),
            onResource(resource): void {
              answered();
              watcher.onResource(resource);
            },
            onAbsent: (reason): void => {
              answered();
              if (reason === "timeout") this.services.log.warn(`${owner} gave up waiting for ${target()}`);
              watcher.onAbsent(reason);
            },
          }),
        );
      },
      watchAll: (type, from, watcher): Watch => {
        const kind = kindOf(type.typeName);
        return this.untilAnswered(
          owner,
          () => WILDCARD_NAMES.get(kind) ?? kind,
          (answered) =>
            source.watchAll(type, from, {
              ...watcher,
              onSettled(): void {
                answered();
                watcher.onSettled();
              },
            }),
        );
      },
    };
  }

  close(): void {
    this.waits.clear();
    this.reportTimer?.cancel();
    this.reportTimer = undefined;
  }

  private untilAnswered(owner: string, target: () => string, start: (answered: () => void) => Watch): Watch {
    let wait: Watch | undefined;
    let answered = false;
    const watch = start(() => {
      answered = true;
      wait?.cancel();
      wait = undefined;
    });
    if (!answered) wait = this.add(owner, () => [target()]);
    return {
      cancel(): void {
        wait?.cancel();
        watch.cancel();
      },
    };
  }

  private readonly report = (): void => {
    this.reportTimer = this.services.clock.after(REPORT_EVERY_MS, this.report);
    // Under steady updates something is always awaited, for a moment.
    const slow = this.list().filter(({ waitedMs }) => waitedMs >= REPORT_EVERY_MS / 2);
    if (slow.length === 0) return;
    const lines = slow
      .slice(0, MOST_IN_A_REPORT)
      .map(({ owner, target, waitedMs }) => `${owner} has waited ${formatWaited(waitedMs)} for ${target}`);
    if (slow.length > lines.length) lines.push(`/init_dump lists ${slow.length - lines.length} more`);
    this.services.log.warn(lines.join("; "));
  };
}
