import { parseFraction } from "../match/fraction.ts";
import type { Message } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";

/** Draws whether a feature is on for one request. */
export type RuntimeSwitch = (services: Services) => boolean;

export function parseRuntimeSwitch(
  proto: Message<"envoy.config.core.v3.RuntimeFractionalPercent"> | undefined,
  whenAbsent: boolean,
): RuntimeSwitch {
  if (proto === undefined) return () => whenAbsent;
  const key = proto.runtime_key;
  const configured = parseFraction(proto.default_value);
  return ({ runtimeValues, random }) => {
    const chance = runtimeValues.chance(key) ?? configured;
    return chance === 1 || random() < chance;
  };
}
