import type { Fraction } from "../../match/fraction.ts";
import type { FormatScope } from "../format-operators.ts";
import type { Format } from "../format-string.ts";

export interface Sampling {
  readonly client: Fraction;
  readonly random: Fraction;
  readonly overall: Fraction;
}

/** Each gives wire text, or nothing to leave its tag out. */
export type CustomTags = ReadonlyMap<string, (scope: FormatScope) => string | undefined>;

/** What a connection manager says about spans, and a route may say again. */
export interface SpanSettings {
  readonly sampling: Sampling;
  readonly tags: CustomTags;
  readonly operation: Format | undefined;
  readonly upstreamOperation: Format | undefined;
}

export interface RouteTracing {
  readonly spans: SpanSettings | undefined;
  /** The operation is wire text. */
  readonly decorator: Readonly<{ operation: string; propagates: boolean }> | undefined;
}

export interface TraceSettings extends SpanSettings {
  readonly samplesByRequestId: boolean;
  readonly packsTraceReason: boolean;
  readonly spansAttempts: boolean;
  readonly propagates: boolean;
  readonly maxPathLength: number;
  readonly responseFlags: Format;
}

export interface BatchSettings {
  readonly cluster: string;
  /** Describes the process that the spans come from, in wire text. */
  readonly resource: ReadonlyMap<string, string>;
  readonly namesScope: boolean;
  readonly maxSpans: number;
}
