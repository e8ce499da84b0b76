import { type HashFunction, loadXxHash, murmurHash2 } from "../match/hash-functions.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type HashPolicy, parseHashPolicy } from "./hash-policy.ts";

export const RING_HASH = "envoy.extensions.load_balancing_policies.ring_hash.v3.RingHash";
export const MAGLEV = "envoy.extensions.load_balancing_policies.maglev.v3.Maglev";
const TYPED_COMMON = "envoy.extensions.load_balancing_policies.common.v3.ConsistentHashingLbConfig";

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

interface Hashing {
  /** Places the hosts. */
  readonly hash: HashFunction;
  readonly usesHostname: boolean;
  /** The most that a host may carry, as a percentage of its share of the active requests. 0 for no bound. */
  readonly balanceFactor: number;
  /** Replaces the route's. */
  readonly hashPolicy: HashPolicy | undefined;
  readonly localityWeighted: boolean;
}

export type RingHashConfig = Hashing & Readonly<{ kind: "ring-hash"; minimumSize: number; maximumSize: number }>;
export type MaglevConfig = Hashing & Readonly<{ kind: "maglev"; tableSize: number }>;
export type HashConfig = RingHashConfig | MaglevConfig;

const RING_FIELDS = ["hash_function", "minimum_ring_size", "maximum_ring_size"] as const;
const COMMON_FIELDS = ["use_hostname_for_hashing", "hash_balance_factor"] as const;
const TYPED_FIELDS = ["consistent_hashing_lb_config", "locality_weighted_lb_config"] as const;

export const hashBalancingSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster.RingHashLbConfig": { implemented: RING_FIELDS },
  "envoy.config.cluster.v3.Cluster.MaglevLbConfig": { implemented: ["table_size"] },
  "envoy.config.cluster.v3.Cluster.CommonLbConfig.ConsistentHashingLbConfig": { implemented: COMMON_FIELDS },
  [RING_HASH]: { implemented: [...RING_FIELDS, ...COMMON_FIELDS, ...TYPED_FIELDS] },
  [MAGLEV]: { implemented: ["table_size", ...TYPED_FIELDS] },
  [TYPED_COMMON]: { implemented: [...COMMON_FIELDS, "hash_policy"] },
};

const DEFAULT_MINIMUM_RING_SIZE = 1024;
const DEFAULT_MAXIMUM_RING_SIZE = 8 * 1024 * 1024;
const DEFAULT_TABLE_SIZE = 65_537;

export function parseRingHash(proto: Message<typeof RING_HASH>, at: FieldPath): RingHashConfig {
  const minimumSize = Number(proto.minimum_ring_size ?? DEFAULT_MINIMUM_RING_SIZE);
  const maximumSize = Number(proto.maximum_ring_size ?? DEFAULT_MAXIMUM_RING_SIZE);
  if (minimumSize > maximumSize) {
    throw at.field("minimum_ring_size").error(`must be at most the maximum_ring_size of ${maximumSize}`);
  }
  return Object.freeze({
    kind: "ring-hash",
    minimumSize,
    maximumSize,
    hash: proto.hash_function === "MURMUR_HASH_2" ? murmurHash2 : loadXxHash(at),
    ...parseCommon(proto, at),
  });
}

export function parseMaglev(proto: Message<typeof MAGLEV>, at: FieldPath): MaglevConfig {
  const tableSize = Number(proto.table_size ?? DEFAULT_TABLE_SIZE);
  if (!isPrime(tableSize)) throw at.field("table_size").error("must be a prime number");
  return Object.freeze({ kind: "maglev", tableSize, hash: loadXxHash(at), ...parseCommon(proto, at) });
}

/** For a cluster whose `lb_policy` is RING_HASH or MAGLEV. */
export function parseLegacyHashing(proto: ClusterProto, at: FieldPath): HashConfig {
  const { consistent_hashing_lb_config = {}, locality_weighted_lb_config } = proto.common_lb_config ?? {};
  if (consistent_hashing_lb_config.use_hostname_for_hashing && proto.type !== "STRICT_DNS") {
    throw at
      .field("common_lb_config.consistent_hashing_lb_config.use_hostname_for_hashing")
      .error("is only for a cluster of type STRICT_DNS");
  }
  const common = { consistent_hashing_lb_config, ...(locality_weighted_lb_config && { locality_weighted_lb_config }) };
  return proto.lb_policy === "MAGLEV"
    ? parseMaglev({ ...proto.maglev_lb_config, ...common }, at.field("maglev_lb_config"))
    : parseRingHash({ ...proto.ring_hash_lb_config, ...common }, at.field("ring_hash_lb_config"));
}

function parseCommon(proto: Message<typeof RING_HASH>, at: FieldPath): Omit<Hashing, "hash"> {
  const common: Message<typeof TYPED_COMMON> = proto.consistent_hashing_lb_config ?? proto;
  return {
    usesHostname: common.use_hostname_for_hashing ?? false,
    balanceFactor: common.hash_balance_factor ?? 0,
    hashPolicy: parseHashPolicy(common.hash_policy, at.field("consistent_hashing_lb_config")),
    localityWeighted: proto.locality_weighted_lb_config !== undefined,
  };
}

function isPrime(number: number): boolean {
  for (let divisor = 2; divisor * divisor <= number; divisor++) if (number % divisor === 0) return false;
  return number >= 2;
}
