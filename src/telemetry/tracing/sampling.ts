import type { HeaderMap } from "../../http/header-map.ts";
import type { Fraction } from "../../match/fraction.ts";
import type { Services } from "../services.ts";
import { TRACING_KEYS } from "../tracing-keys.ts";
import type { Sampling, TraceSettings } from "./settings.ts";

const UUID_LENGTH = 36;
/** The place of a UUID's version digit, which tells the next proxy what was decided. */
const REASON_AT = 14;
const NOT_TRACED = "4";
const SAMPLED = "9";
const FORCED = "a";
const CLIENT_FORCED = "b";

/** Decides whether a request that starts a trace is recorded, and writes the reason into its `x-request-id`. */
export function sample(headers: HeaderMap, sampling: Sampling, settings: TraceSettings, services: Services): boolean {
  const { runtimeValues, random } = services;
  const id = headers.get("x-request-id") ?? "";
  const { samplesByRequestId } = settings;
  if (samplesByRequestId && !/^[\da-f]{8}/i.test(id)) return false;
  const freshDraw = (): number => Math.floor(random() * 1_000_000);
  const draw = samplesByRequestId ? Number.parseInt(id.slice(0, 8), 16) : freshDraw();
  const passes = (key: string, configured: Fraction, drawn: number): boolean => {
    const { numerator, denominator } = runtimeValues.fraction(key) ?? configured;
    return drawn % denominator < numerator;
  };
  const packs = samplesByRequestId && settings.packsTraceReason && id.length === UUID_LENGTH;
  let reason = [SAMPLED, FORCED, CLIENT_FORCED].find((known) => packs && id[REASON_AT] === known);
  if (reason === undefined) {
    if (headers.has("x-client-trace-id") && passes(TRACING_KEYS.client, sampling.client, freshDraw())) {
      reason = CLIENT_FORCED;
    } else if (headers.has("x-envoy-force-trace")) reason = FORCED;
    else if (passes(TRACING_KEYS.random, sampling.random, draw)) reason = SAMPLED;
    else return false;
  }
  if (!passes(TRACING_KEYS.overall, sampling.overall, draw)) reason = NOT_TRACED;
  if (packs) headers.set("x-request-id", id.slice(0, REASON_AT) + reason + id.slice(REASON_AT + 1));
  return reason !== NOT_TRACED;
}
