import type { Random } from "../../http/clock.ts";
import type { HeaderMap } from "../../http/header-map.ts";

/** A place in a trace, as W3C Trace Context carries it. Ids are lower-case hex. */
export interface TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly state: string | undefined;
}

/** Gives nothing unless there is exactly one well-formed `traceparent`. */
export function readContext(headers: HeaderMap): TraceContext | undefined {
  const match = /^([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/.exec(
    headers.get("traceparent") ?? "",
  );
  if (match === null) return undefined;
  const [, version, traceId = "", spanId = "", flags = "", more] = match;
  if (version === "ff" || (version === "00" && more !== undefined)) return undefined;
  if (/^0+$/.test(traceId) || /^0+$/.test(spanId)) return undefined;
  return { traceId, spanId, sampled: (Number.parseInt(flags, 16) & 1) === 1, state: headers.get("tracestate") };
}

export function writeContext(headers: HeaderMap, { traceId, spanId, sampled, state }: TraceContext): void {
  headers.set("traceparent", `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`);
  if (state) headers.set("tracestate", state);
  else headers.delete("tracestate");
}

export function rootContext(sampled: boolean, random: Random): TraceContext {
  return { traceId: randomId(random) + randomId(random), spanId: randomId(random), sampled, state: undefined };
}

export function childContext(parent: TraceContext, random: Random): TraceContext {
  return { ...parent, spanId: randomId(random) };
}

/** Eight bytes, never all zero. */
function randomId(random: Random): string {
  const half = (): string => (Math.floor(random() * 2 ** 32) || 1).toString(16).padStart(8, "0");
  return half() + half();
}
