import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const fractionSupport: SupportTable = {
  "envoy.type.v3.FractionalPercent": { implemented: ["numerator", "denominator"] },
  "envoy.config.core.v3.RuntimeFractionalPercent": { implemented: ["default_value", "runtime_key"] },
};

type FractionalPercent = Message<"envoy.type.v3.FractionalPercent">;

export type Fraction = Readonly<{ numerator: number; denominator: number }>;

export function denominatorOf(proto: FractionalPercent | undefined): number {
  if (proto?.denominator === "MILLION") return 1_000_000;
  return proto?.denominator === "TEN_THOUSAND" ? 10_000 : 100;
}

/** From 0 to 1, so that `random() < fraction` draws it. */
export function parseFraction(proto: FractionalPercent | undefined): number {
  return Math.min(1, (proto?.numerator ?? 0) / denominatorOf(proto));
}
