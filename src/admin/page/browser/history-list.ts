import type { FieldChange, HistoryJson, ResourceJson, UpdateJson } from "../../history/history-json.ts";
import { ask } from "./ask.ts";
import { badge, type Child, count, element, firstOf, folded, pager, redraw } from "./elements.ts";

const PAGE_SIZE = 8;
const MOST_KEPT = 200;
const MOST_RESOURCES = 20;
const MOST_CHANGES = 20;

/** The updates from the control plane, the newest first. */
export class HistoryList {
  /** A row is kept with its update, so that an open one stays open. */
  private entries: Readonly<{ update: UpdateJson; row: HTMLElement }>[] = [];
  private offset = 0;
  private search = "";

  constructor(private readonly root: HTMLElement) {
    this.show();
  }

  /** Asks only for what is new. */
  async refresh(): Promise<void> {
    const newest = this.entries[0]?.update;
    const { updates } = await ask<HistoryJson>("history", [["since", newest ? String(newest.id - 1) : ""]]);
    // The newest known update is asked for again. A proxy that lacks it has restarted, or forgotten it.
    const continues = newest !== undefined && updates[0]?.time === newest.time;
    if (newest !== undefined && !continues) {
      this.entries = [];
      this.show();
      return this.refresh();
    }
    const added = updates.slice(continues ? 1 : 0).map((update) => ({ update, row: updateRow(update) }));
    if (added.length === 0) return;
    this.entries = [...added.reverse(), ...this.entries].slice(0, MOST_KEPT);
    this.show();
  }

  searchFor(text: string): void {
    this.search = text.trim().toLowerCase();
    this.turnTo(0);
  }

  private turnTo(offset: number): void {
    this.offset = offset;
    this.show();
  }

  private show(): void {
    const { offset, search } = this;
    const found = this.entries.filter(({ update }) => mentions(update, search));
    const items = found.slice(offset, offset + PAGE_SIZE).map(({ row }) => row);
    const pages = pager("updates", { total: found.length, offset, size: PAGE_SIZE, items }, (to) => this.turnTo(to));
    const rows = items.length > 0 ? items : [element("p", "empty", "No updates")];
    redraw(this.root, element("div", "heading", element("h2", "", "History"), pages), ...rows);
  }
}

function mentions({ kind, resources }: UpdateJson, search: string): boolean {
  const texts = [kind, ...resources.flatMap(({ name, change }) => [name, change])];
  return texts.some((text) => text.toLowerCase().includes(search));
}

function updateRow({ time, status, kind, version, counts, reason, resources }: UpdateJson): HTMLElement {
  const changes = Object.entries(counts).flatMap(([change, number]) => (number ? `${count(number)} ${change}` : []));
  return folded(
    [
      element("time", "muted", new Date(time).toLocaleTimeString("en-GB")),
      badge(status === "ACK" ? "healthy" : "rejected", status),
      element("b", "", kind),
      element("span", "muted name", `version ${version}`),
      element("span", "aside", changes.join(", ") || "no change"),
    ],
    () => [
      resources.every((resource) => resource.reason === undefined) && reason && element("p", "reason", reason),
      ...firstOf(resources, MOST_RESOURCES, resourceRow),
    ],
  );
}

function resourceRow({ name, change, reason, diff = [], truncated }: ResourceJson): HTMLElement {
  return element(
    "div",
    "resource",
    element("div", "", element("b", "", name), " ", element("span", "muted", change)),
    reason && element("p", "reason", reason),
    ...firstOf(diff, MOST_CHANGES, changeRow),
    truncated && element("div", "muted", "The diff is cut short."),
  );
}

function changeRow({ path, before, after, redacted }: FieldChange): HTMLElement {
  const side = (tag: "del" | "ins", value: unknown): Child =>
    value !== undefined && element(tag, "", JSON.stringify(value));
  return element("div", "change", path, side("del", before), side("ins", after), redacted && " [redacted]");
}
