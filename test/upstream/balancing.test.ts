import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseBalancing } from "../../src/resources/balancing.ts";
import { parseAssignment } from "../../src/resources/endpoints.ts";
import { SUPPORT_TABLES } from "../../src/runtime/support-tables.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";
import { RuntimeValues } from "../../src/telemetry/runtime-values.ts";
import { createBalancer } from "../../src/upstream/load-balancer.ts";
import { BY_LOCALITY, balancedCluster, FAIL_ON_PANIC, panicAt, policies, policy, zone } from "../support/balancing.ts";
import { loopback, seededRandom } from "../support/proxy.ts";
import { manualClock } from "./rig.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const schema = new Schema();
const support = new Support(SUPPORT_TABLES);

function setUp(groups, fields) {
  const at = FieldPath.root({ schema, support, resource: { kind: "Cluster", name: "c" } });
  const json = balancedCluster("c", (name) => loopback(name.charCodeAt(0)), groups, fields);
  const proto = schema.fromJson(CLUSTER, json, at);
  const config = parseBalancing(proto, at);
  const assignment = parseAssignment(proto.load_assignment, at);
  const hosts = assignment.endpoints.map((endpoint) => {
    const { address, health } = endpoint;
    return { address, endpoint, health, activeRequests: 0, healthySince: -Infinity };
  });
  const services = { clock: manualClock(), random: seededRandom(1), runtimeValues: new RuntimeValues() };
  let balancer;
  /** Picks per host. */
  const spread = (picks) => {
    balancer ??= createBalancer(hosts, assignment, config, services);
    const counts = new Map(hosts.map((host) => [host, 0]));
    for (let pick = 0; pick < picks; pick++) {
      const host = balancer.pick(undefined);
      if (host) counts.set(host, counts.get(host) + 1);
    }
    return [...counts.values()];
  };
  return { hosts, spread, notes: at.notes, ...services };
}

/** Each host gets its percentage to within half a point, and one that should get nothing gets nothing. */
function expectShares({ spread }, percents) {
  const shares = spread(100_000).map((count) => count / 1000);
  expect(shares).toEqual(percents.map((percent) => percent && expect.closeTo(percent, 0)));
}

const LEAST = { lb_policy: "LEAST_REQUEST" };
const ZONES = [zone("x", 1, "a"), zone("y", 4, "b c3"), zone("z", undefined, "d")];
const inLocalities = (...list) => policy("wrr_locality", { endpoint_picking_policy: { policies: list } });

test.each([
  ["unhealthy, timed-out and draining hosts are skipped", ["a b c! d? e-"], {}, [50, 50, 0, 0, 0]],
  ["random takes no account of weights", ["a b9"], { lb_policy: "RANDOM" }, [50, 50]],
  ["under half healthy, every host is used", ["a b! c! d!"], {}, [25, 25, 25, 25]],
  ["a threshold of 0 turns panic off", ["a b! c!"], panicAt(0), [100, 0, 0]],
  ["with no panic, there may be no host", ["a!"], panicAt(0), [0]],
  [
    "a panic can fail its share",
    ["a b! c! d! e!", "f g!"],
    { common_lb_config: FAIL_ON_PANIC },
    [0, 0, 0, 0, 0, 71, 0],
  ],
  ["draining hosts cause no panic", ["a b- c-"], {}, [100, 0, 0]],
  ["a half-healthy priority spills 30%", ["a b!", "c"], {}, [70, 0, 30]],
  ["overprovisioning sets the spill", ["a b!", "c"], { policy: { overprovisioning_factor: 100 } }, [50, 0, 50]],
  ["health can go by weight", ["a b3!", "c"], { policy: { weighted_priority_health: true } }, [35, 0, 65]],
  ["a dead priority fails over without panic", ["a!", "b"], {}, [0, 100]],
  ["degraded hosts come after healthy ones of any priority", ["a~", "b"], {}, [0, 100]],
  ["degraded hosts take what healthy ones cannot", ["a b~"], {}, [70, 30]],
  ["in total panic, priorities share by size", ["a! b!", "c!"], {}, [33.5, 33.5, 33]],
  ["localities share by weight, then their hosts", ZONES, BY_LOCALITY, [20, 20, 60, 0]],
  ["wrr_locality weighs localities for its child", ZONES, policies(inLocalities(policy("random"))), [20, 40, 40, 0]],
  ["a locality's weight follows its health", [zone("x", 1, "a b!"), zone("y", 2, "c")], BY_LOCALITY, [25.9, 0, 74.1]],
  [
    "a locality with no weight is the last resort",
    [zone("x", 1, "a!"), zone("y", undefined, "b")],
    BY_LOCALITY,
    [0, 100],
  ],
])("%s", (_name, groups, fields, percents) => {
  expectShares(setUp(groups, fields), percents);
});

test("round robin gives each host exactly its weight in every cycle", () => {
  const property = fc.property(
    fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1, maxLength: 12 }),
    (weights) => {
      const { spread } = setUp([weights.map((weight) => `a${weight}`).join(" ")]);
      const cycle = weights.reduce((sum, weight) => sum + weight);
      spread(cycle);
      for (let round = 0; round < 3; round++) expect(spread(cycle)).toEqual(weights);
    },
  );
  fc.assert(property, { seed: 1 });
});

describe("least request", () => {
  const typed = (fields) => policies(policy("least_request", fields));
  test.each([
    ["two choices find a busy host only by drawing it twice", "a b", LEAST, [25, 75]],
    ["more choices find it less", "a b", typed({ choice_count: 3 }), [12.5, 87.5]],
    ["a full scan shares among the least busy", "a b c", typed({ selection_method: "FULL_SCAN" }), [0, 50, 50]],
    ["active requests divide a weight", "a4 b", LEAST, [50, 50]],
    ["the bias is a power", "a4 b", typed({ active_request_bias: { default_value: 2 } }), [20, 80]],
    ["a bias of 0 is round robin", "a4 b", typed({ active_request_bias: { runtime_key: "unset" } }), [80, 20]],
    [
      "a runtime value replaces the bias",
      "a4 b",
      typed({ active_request_bias: { runtime_key: "half" } }),
      [66.7, 33.3],
    ],
  ])("%s", (_name, hosts, fields, percents) => {
    const rig = setUp([hosts], fields);
    rig.runtimeValues.setLayers([new Map([["half", { real: 0.5 }]])]);
    rig.hosts[0].activeRequests = 3;
    expectShares(rig, percents);
  });
});

test.each([
  ["round_robin", {}, [9.1, 20, 50]],
  ["least_request", {}, [9.1, 20, 50]],
  ["round_robin", { aggression: { default_value: 2 }, min_weight_percent: { value: 25 } }, [20, 33.3, 50]],
])("%s with slow start %j raises a new host's share over the window", (name, settings, percents) => {
  const slow_start_config = { slow_start_window: "100s", ...settings };
  const rig = setUp(["a b"], policies(policy(name, { slow_start_config })));
  rig.hosts[0].healthySince = 0;
  for (const [step, ms] of [0, 25_000, 75_000].entries()) {
    rig.clock.advance(ms);
    expectShares(rig, [percents[step], 100 - percents[step]]);
  }
});

test("a pick among 1,000 hosts reads at most two of them", () => {
  for (const fields of [{}, LEAST, { lb_policy: "RANDOM" }]) {
    for (const weighted of [false, true]) {
      const names = Array.from({ length: 1000 }, (_, index) => (weighted ? `a${1 + (index % 7)}` : "a"));
      const { hosts, spread } = setUp([names.join(" ")], fields);
      spread(1);
      const read = new Set();
      for (const host of hosts) {
        for (const [key, value] of Object.entries(host)) {
          Object.defineProperty(host, key, { get: () => read.add(host) && value });
        }
      }
      expect(spread(1)).toContain(1);
      expect(read.size).toBeLessThanOrEqual(2);
    }
  }
});

describe("a policy list", () => {
  const unknown = policy("pick_first");

  test("takes its first implemented policy, and warns of those before it", () => {
    const { spread, notes } = setUp(["a b3"], policies(unknown, policy("round_robin"), policy("random")));
    expect(spread(400)).toEqual([100, 300]);
    expect(notes).toMatchObject([{ kind: "warning", path: expect.stringContaining("policies[0]") }]);
  });

  test.each([
    [policies(unknown), /PickFirst is not implemented/],
    [policies(inLocalities()), /endpoint_picking_policy/],
    [
      policies(
        Array(10)
          .fill(0)
          .reduce((child) => inLocalities(child), policy("random")),
      ),
      /nested at most 8 deep/,
    ],
    [{ ...BY_LOCALITY, ...policies(policy("random")) }, /locality_weighted_lb_config: cannot go with/],
    [{ lb_policy: "LOAD_BALANCING_POLICY_CONFIG" }, /load_balancing_policy: is required/],
  ])("is rejected with a reason (%#)", (fields, reason) => {
    expect(() => setUp(["a"], fields)).toThrow(reason);
  });
});
