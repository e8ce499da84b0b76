import { parseFraction } from "../match/fraction.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkHeaderValue } from "./header-edits.ts";
import { findOwnIp } from "./own-ip.ts";

type MirrorProto = Message<"envoy.config.route.v3.RouteAction.RequestMirrorPolicy">;

/** Has either a cluster or the header that names one. */
export interface MirrorPolicy {
  readonly cluster: string | undefined;
  readonly clusterHeader: string | undefined;
  readonly fraction: number;
  readonly fractionKey: string | undefined;
  readonly authority: string | undefined;
  readonly addsShadowSuffix: boolean;
  /** Added to `x-forwarded-for`, since the proxy is the copy's client. */
  readonly ownIp: string;
}

export const mirrorPolicySupport: SupportTable = {
  "envoy.config.route.v3.RouteConfiguration": { implemented: ["request_mirror_policies"] },
  "envoy.config.route.v3.VirtualHost": { implemented: ["request_mirror_policies"] },
  "envoy.config.route.v3.RouteAction": { implemented: ["request_mirror_policies"] },
  "envoy.config.route.v3.RouteAction.RequestMirrorPolicy": {
    implemented: [
      "cluster",
      "cluster_header",
      "runtime_fraction",
      "disable_shadow_host_suffix_append",
      "host_rewrite_literal",
    ],
    inert: { trace_sampled: "a mirrored request has no span" },
  },
};

/** The policies of one level. Absent when it has none, and so inherits those of the level above. */
export function parseMirrorPolicies(
  { request_mirror_policies: policies }: Readonly<{ request_mirror_policies?: readonly MirrorProto[] }>,
  at: FieldPath,
): readonly MirrorPolicy[] | undefined {
  return policies && at.each("request_mirror_policies", policies, parseMirrorPolicy);
}

function parseMirrorPolicy(proto: MirrorProto, at: FieldPath): MirrorPolicy {
  if ((proto.cluster === undefined) === (proto.cluster_header === undefined)) {
    throw at.error("needs exactly one of cluster and cluster_header");
  }
  checkHeaderValue(proto.host_rewrite_literal ?? "", at.field("host_rewrite_literal"));
  return Object.freeze({
    cluster: proto.cluster,
    clusterHeader: proto.cluster_header?.toLowerCase(),
    fraction: proto.runtime_fraction ? parseFraction(proto.runtime_fraction.default_value) : 1,
    fractionKey: proto.runtime_fraction?.runtime_key,
    authority: proto.host_rewrite_literal,
    addsShadowSuffix: !proto.disable_shadow_host_suffix_append,
    ownIp: findOwnIp(),
  });
}
