import type { Json } from "../../schema/message.ts";

/** The body of `GET /history`. With `follow`, each update is one line of JSON instead. */
export interface HistoryJson {
  /** The oldest first. */
  readonly updates: readonly UpdateJson[];
}

export interface UpdateJson {
  /** Counts from 1. A gap means that updates have been forgotten. */
  readonly id: number;
  /** RFC 3339. */
  readonly time: string;
  /** Such as `Cluster`. */
  readonly kind: string;
  readonly type_url: string;
  readonly source: string;
  readonly version: string;
  readonly status: "ACK" | "NACK";
  /** Of a NACK. */
  readonly reason?: string;
  /** It came from saved state. */
  readonly restored?: true;
  /** No server sent it: a TTL ran out. */
  readonly expired?: true;
  /** How often the same update has come again since. */
  readonly repeats?: number;
  readonly counts: Readonly<Record<ResourceJson["change"], number>>;
  /** The rejected first. A large update lists fewer than `counts` adds up to. */
  readonly resources: readonly ResourceJson[];
}

export interface ResourceJson {
  readonly name: string;
  readonly change: "added" | "changed" | "removed" | "rejected";
  /** Why it was rejected. */
  readonly reason?: string;
  /** Absent if the content was not kept. That of a rejected resource is against the one in use. */
  readonly diff?: readonly FieldChange[];
  /** The diff has been cut short. */
  readonly truncated?: true;
}

/** A field that was added has no `before`, and one that was removed no `after`. */
export interface FieldChange {
  /** Such as `virtual_hosts[0].routes[2].route.timeout`. */
  readonly path: string;
  readonly before?: Json;
  readonly after?: Json;
  /** What differs is hidden by redaction. There is neither `before` nor `after`. */
  readonly redacted?: true;
}
