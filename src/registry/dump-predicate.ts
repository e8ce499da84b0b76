import type { JsonObject } from "../schema/message.ts";

export type DumpState = "active" | "warming" | "rejected";

export interface DumpSubject {
  readonly type: string;
  readonly name: string;
  readonly version: string | undefined;
  readonly states: readonly DumpState[];
  readonly metadata: Readonly<Record<string, JsonObject>>;
  readonly config: JsonObject | undefined;
}

/** A plug-in's test of which resources a config dump keeps. */
export interface DumpPredicate {
  readonly name: string;
  keep(resource: DumpSubject, argument: string): unknown;
}
