import type { Clock } from "../http/clock.ts";
import { toWireText } from "../match/wire-text.ts";
import type { ProxyInfo } from "../registry/filter.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import type { Message } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";
import { availabilityOf } from "../upstream/balancing/priorities.ts";
import { RequestIds } from "./request-ids.ts";
import { Tracers } from "./tracers.ts";

/** The `date` header, which is formatted once a second. */
class HttpDate {
  private second = Number.NaN;
  private text = "";

  constructor(private readonly clock: Clock) {}

  now(): string {
    const second = Math.floor(this.clock.now() / 1000);
    if (second !== this.second) {
      this.second = second;
      this.text = new Date(second * 1000).toUTCString();
    }
    return this.text;
  }
}

/** What all the requests of one runtime share. */
export class StreamContext implements ProxyInfo {
  readonly requestIds = new RequestIds();
  readonly date: HttpDate;
  readonly nodeId: string;
  readonly nodeCluster: string;
  readonly tracers: Tracers;

  constructor(
    readonly clusters: ClusterLookup,
    readonly services: Services,
    node: Message<"envoy.config.core.v3.Node"> | undefined,
  ) {
    this.tracers = new Tracers(clusters, services, node);
    this.date = new HttpDate(services.clock);
    this.nodeId = toWireText(node?.id ?? "");
    this.nodeCluster = toWireText(node?.cluster ?? "");
  }

  countHosts(cluster: string): ReturnType<ProxyInfo["countHosts"]> {
    const hosts = this.clusters.get(cluster)?.upstream?.hosts;
    return hosts && { total: hosts.length, available: hosts.filter(availabilityOf).length };
  }
}
