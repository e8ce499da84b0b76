import type { Message } from "../../schema/message.ts";
import type { RuntimeValues } from "../../telemetry/runtime-values.ts";

export type FeatureFlag = (runtime: RuntimeValues) => boolean;

export function parseFeatureFlag(proto: Message<"envoy.config.core.v3.RuntimeFeatureFlag"> = {}): FeatureFlag {
  const { runtime_key, default_value = true } = proto;
  return (runtime) => runtime.flag(runtime_key) ?? default_value;
}
