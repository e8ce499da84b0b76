import { expect } from "vitest";
import { eventually } from "../../support/eventually.ts";
import { prioritized } from "../support/api-listener.ts";
import { ALWAYS, abort, discovered, FAULT, MUTATION, overrides, stamp } from "../support/filters.ts";
import { extension, typed } from "../support/resources.ts";
import { FAULT_FILTER, type Stage } from "./stage.ts";

export interface Scenario {
  name: string;
  /** Set where `@grpc/grpc-js-xds` lacks the feature. */
  nuncioOnly?: true;
  run(stage: Stage): Promise<void>;
}

const toBlue = (fields: object) => ({ routes: [{ route: { cluster: "blue", ...fields } }] });

function split(weights: Record<string, number>) {
  const clusters = Object.entries(weights).map(([name, weight]) => ({ name, weight }));
  return { routes: [{ route: { weighted_clusters: { clusters } } }] };
}

const whenHeader = (name: string, matcher: object) => ({ headers: [{ name, string_match: matcher }] });

export const SCENARIOS: Scenario[] = [
  {
    name: "a split follows its weights, and a change of them",
    async run({ serve, push, tally }) {
      await serve(split({ blue: 80, green: 20 }));
      // The mean is 30. Chance leaves these bounds less than once in 100,000 runs.
      const { green } = await tally(150);
      expect(green).toBeGreaterThan(8);
      expect(green).toBeLessThan(56);

      await push(split({ green: 100 }));
      await eventually(async () => expect(await tally(20)).toEqual({ blue: 0, green: 20 }));
    },
  },
  {
    name: "headers choose the route",
    async run({ serve, call, from }) {
      const matches = [
        whenHeader("x-tier", { exact: "gold" }),
        whenHeader("x-user", { safe_regex: { regex: "qa-\\d+" } }),
      ];
      await serve({ routes: [...matches.map((match) => ({ match, route: { cluster: "green" } })), {}] });
      expect(await call({ "x-tier": "gold" })).toEqual(from("green"));
      expect(await call({ "x-user": "qa-7" })).toEqual(from("green"));
      expect(await call({ "x-tier": "golden", "x-user": "qa-7b" })).toEqual(from("blue"));
      expect(await call()).toEqual(from("blue"));
    },
  },
  {
    name: "retries resend the body, and stop at the limit",
    async run({ serve, call, from, status, blue }) {
      await serve(toBlue({ retry_policy: { retry_on: "5xx,unavailable", num_retries: 2 } }));
      blue.script = ["fail", "fail"];
      expect(await call({}, "once")).toEqual(from("blue"));
      expect(blue.received.map(({ body }) => body)).toEqual(["once", "once", "once"]);

      blue.script = ["fail", "fail", "fail"];
      expect((await call()).status).toBe(status(503, "UNAVAILABLE"));
      expect(blue.received).toHaveLength(6);
    },
  },
  {
    name: "max_stream_duration ends a call",
    async run({ serve, call, status, blue }) {
      await serve(toBlue({ timeout: "0s", max_stream_duration: { max_stream_duration: "0.2s" } }));
      blue.script = ["hang"];
      expect((await call()).status).toBe(status(504, "DEADLINE_EXCEEDED"));
    },
  },
  {
    name: "the route's timeout ends a call",
    nuncioOnly: true,
    async run({ serve, call, status, blue }) {
      await serve(toBlue({ timeout: "0.1s" }));
      blue.script = ["hang"];
      expect(await call()).toEqual({ status: status(504, "UNAVAILABLE"), text: "upstream request timeout" });
    },
  },
  {
    name: "a route's fault aborts or delays a call before the backend",
    async run({ serve, call, from, status, blue }) {
      const forbidden = {
        match: whenHeader("x-fault", { exact: "abort" }),
        ...overrides({ [FAULT_FILTER]: abort(403) }),
      };
      const delay = typed(FAULT, { delay: { fixed_delay: "60s", percentage: ALWAYS } });
      const delayed = {
        match: whenHeader("x-fault", { exact: "delay" }),
        route: { cluster: "blue", max_stream_duration: { max_stream_duration: "0.1s" } },
        ...overrides({ [FAULT_FILTER]: delay }),
      };
      await serve({ routes: [forbidden, delayed, {}] });
      expect((await call({ "x-fault": "abort" })).status).toBe(status(403, "PERMISSION_DENIED"));
      expect((await call({ "x-fault": "delay" })).status).toBe(status(504, "DEADLINE_EXCEEDED"));
      expect(blue.received).toEqual([]);
      expect(await call()).toEqual(from("blue"));
    },
  },
  {
    name: "ECDS swaps a filter's config, then its type",
    nuncioOnly: true,
    async run({ serve, push, call, from, status, blue }) {
      const slot = (config: object) => ({
        filters: [discovered("slot", [MUTATION, FAULT])],
        extra: [extension("slot", config)],
      });
      const stamps = (value: string) =>
        eventually(async () => {
          expect(await call()).toEqual(from("blue"));
          expect(blue.received.at(-1)?.headers["x-stamp"]).toBe(value);
        });
      await serve(slot(stamp("first")));
      await stamps("first");
      await push(slot(stamp("second")));
      await stamps("second");
      await push(slot(abort(401)));
      await eventually(async () => expect((await call()).status).toBe(status(401, "UNAUTHENTICATED")));
    },
  },
  {
    name: "calls fail over to the next priority when EDS marks an endpoint unhealthy, and come back",
    async run({ serve, push, tally, blue, green }) {
      const healthy = prioritized("blue", blue.port, green.port);
      const unhealthy = structuredClone(healthy);
      Object.assign(unhealthy.endpoints[0].lb_endpoints[0], { health_status: "UNHEALTHY" });
      await serve({ blueEndpoints: healthy });
      expect(await tally(5)).toEqual({ blue: 5, green: 0 });
      await push({ blueEndpoints: unhealthy });
      await eventually(async () => expect(await tally(5)).toEqual({ blue: 0, green: 5 }));
      await push({ blueEndpoints: healthy });
      await eventually(async () => expect(await tally(5)).toEqual({ blue: 5, green: 0 }));
    },
  },
  {
    name: "calls fail over to the next priority when an endpoint dies",
    async run({ serve, tally, blue, green }) {
      // gRPC watches its connections. Envoy's model needs outlier detection to notice.
      const outlier_detection = { consecutive_5xx: 1, max_ejection_percent: 100 };
      await serve({ blueEndpoints: prioritized("blue", blue.port, green.port), blueCluster: { outlier_detection } });
      expect(await tally(5)).toEqual({ blue: 5, green: 0 });
      blue.stop();
      await eventually(async () => expect(await tally(5)).toEqual({ blue: 0, green: 5 }));
    },
  },
];
