// Builders of proto JSON for load balancing.
import { typed } from "./config.ts";

const POLICY_TYPES = {
  round_robin: "RoundRobin",
  least_request: "LeastRequest",
  random: "Random",
  ring_hash: "RingHash",
  maglev: "Maglev",
  wrr_locality: "WrrLocality",
  cluster_provided: "ClusterProvided",
  pick_first: "PickFirst",
};

export const policy = (name, fields) => ({
  typed_extension_config: {
    name: `envoy.load_balancing_policies.${name}`,
    typed_config: typed(`envoy.extensions.load_balancing_policies.${name}.v3.${POLICY_TYPES[name]}`, fields),
  },
});

export const policies = (...list) => ({ load_balancing_policy: { policies: list } });

const HEALTH = { "!": "UNHEALTHY", "~": "DEGRADED", "-": "DRAINING", "?": "TIMEOUT" };

/**
 * `hosts` is a list such as "a3 b! c~": a name, perhaps a weight, and perhaps a mark from HEALTH. `addressOf` turns a
 * name into an address.
 */
export const group = (hosts, fields) => (addressOf) => ({
  lb_endpoints: hosts.split(" ").map((host) => {
    const [, name, weight, mark] = /^([a-z])(\d*)(.?)$/.exec(host);
    return {
      endpoint: { address: addressOf(name) },
      ...(weight && { load_balancing_weight: Number(weight) }),
      ...(mark && { health_status: HEALTH[mark] }),
    };
  }),
  ...fields,
});

export const zone = (name, weight, hosts) => group(hosts, { locality: { zone: name }, load_balancing_weight: weight });

/** A group that is only a list of hosts gets its place in `groups` as its priority. */
export const balancedCluster = (name, addressOf, groups, { policy, ...fields } = {}) => ({
  name,
  load_assignment: {
    cluster_name: name,
    endpoints: groups.map((each, priority) => (typeof each === "string" ? group(each, { priority }) : each)(addressOf)),
    policy,
  },
  ...fields,
});

export const BY_LOCALITY = { common_lb_config: { locality_weighted_lb_config: {} } };
export const FAIL_ON_PANIC = { zone_aware_lb_config: { fail_traffic_on_panic: true } };
export const panicAt = (value) => ({ common_lb_config: { healthy_panic_threshold: { value } } });
export const dropping = (...percents) => ({
  policy: { drop_overloads: percents.map((numerator) => ({ category: "load", drop_percentage: { numerator } })) },
});
