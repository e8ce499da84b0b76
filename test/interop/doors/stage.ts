import { expect } from "vitest";
import { eventually } from "../../support/eventually.ts";
import { prioritized } from "../support/api-listener.ts";
import type { ControlPlane } from "../support/control-plane.ts";
import { FAULT, filter, router } from "../support/filters.ts";
import { cluster, protocolOptions, route, routes, typed } from "../support/resources.ts";
import { Backend } from "./backend.ts";
import type { Door, OpenDoor } from "./doors.ts";

export const HTTP2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });

export const FAULT_FILTER = "envoy.filters.http.fault";

/** It is there from the start, because @grpc/grpc-js-xds misses a change to a listener's filters alone. */
const IDLE_FAULT = filter(FAULT_FILTER, typed(FAULT));

export interface Config {
  /** The fields of each route. They may name the clusters "blue" and "green". */
  routes?: object[];
  /** Those before the router. */
  filters?: object[];
  /** Replace the endpoints of "blue". */
  blueEndpoints?: object;
  blueCluster?: object;
  extra?: object[];
}

/** What a scenario acts on: a door, its control plane, and two backends that no other scenario uses. */
export async function setStage(plane: ControlPlane, door: OpenDoor, protocol: Door["protocol"], number: number) {
  const [blue, green] = await Promise.all([new Backend("blue").start(), new Backend("green").start()]);
  const service = `/doors.Scenario${number}`;
  const call = (headers = {}, body = "an order") => door.call({ path: `${service}/Call`, headers, body });
  const status = (http: number, grpc: string) => (protocol === "http" ? http : grpc);
  const from = (name: string) => ({ status: status(200, "OK"), text: name });

  function push(config: Config) {
    const probes = ["blue", "green"].map((name) => route(`${service}/Probe_${name}`, name));
    const scenario = (config.routes ?? [{}]).map((fields) => route("/", "blue", fields));
    return plane.set([
      door.listener([...(config.filters ?? [IDLE_FAULT]), router()]),
      routes([...probes, ...scenario.map((entry) => ({ ...entry, match: { ...entry.match, prefix: service } }))]),
      cluster("blue", { ...HTTP2, ...config.blueCluster }),
      cluster("green", HTTP2),
      config.blueEndpoints ?? prioritized("blue", blue.port),
      prioritized("green", green.port),
      ...(config.extra ?? []),
    ]);
  }

  return {
    blue,
    green,
    call,
    push,
    /** The status that this door's protocol shows. */
    status,
    /** The outcome of a call that a backend answered. */
    from,
    /** Pushes the first config, and waits until calls follow its routes to both backends. */
    async serve(config: Config) {
      await push(config);
      for (const [name, backend] of Object.entries({ blue, green })) {
        await eventually(async () => {
          backend.received = [];
          expect(await door.call({ path: `${service}/Probe_${name}`, headers: {}, body: "" })).toEqual(from(name));
          expect(backend.received).toHaveLength(1);
        });
        backend.received = [];
      }
    },
    /** Makes calls one after another, and counts them by the backend that answered. */
    async tally(calls: number) {
      const counts = { blue: 0, green: 0 };
      for (let index = 0; index < calls; index++) {
        const outcome = await call();
        expect([from("blue"), from("green")]).toContainEqual(outcome);
        counts[outcome.text]++;
      }
      return counts;
    },
  };
}

export type Stage = Awaited<ReturnType<typeof setStage>>;
