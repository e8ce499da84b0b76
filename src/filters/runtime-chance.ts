import { parseFraction } from "../match/fraction.ts";
import type { Message } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";

/** Draws once for each call. */
export type RuntimeChance = (services: Services) => boolean;

/** `unset` is the outcome when there is no message. */
export function parseRuntimeChance(
  proto: Message<"envoy.config.core.v3.RuntimeFractionalPercent"> | undefined,
  unset: boolean,
): RuntimeChance {
  if (proto === undefined) return () => unset;
  const configured = parseFraction(proto.default_value);
  return ({ random, runtimeValues }) => random() < (runtimeValues.chance(proto.runtime_key) ?? configured);
}
