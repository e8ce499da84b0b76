import type { Timer } from "../http/clock.ts";
import type { MessageSink } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { NO_ROUTE, NO_ROUTER } from "./failure-replies.ts";
import { Forwarding } from "./forwarding.ts";
import { RecordedRequest } from "./recorded-request.ts";
import { directReply } from "./route-edits.ts";
import type { RouterHost } from "./router-host.ts";

/** The end of the request chain: does what the selected route says. */
export class Router implements MessageSink<RequestHead> {
  private forwarding: Forwarding | undefined = undefined;
  private held: Readonly<{ request: RecordedRequest; wait: Timer }> | undefined = undefined;

  constructor(private readonly host: RouterHost) {}

  onHead(head: RequestHead, end: boolean): void {
    const { host } = this;
    const { selection, routerConfig, stream } = host;
    const action = selection?.route.action;
    const destination = selection?.destination;
    const keepOriginals = routerConfig?.suppressEnvoyHeaders === false;
    host.stats.counts.rq_total++;
    if (routerConfig === undefined) host.reply(NO_ROUTER);
    else if (selection !== undefined && action?.kind === "direct") {
      host.stats.counts.rq_direct_response++;
      host.reply(directReply(selection.route, action, head, stream, keepOriginals));
    } else if (action?.kind !== "forward" || destination === undefined) host.reply(NO_ROUTE);
    else {
      const forwarding = new Forwarding(host, action, destination);
      if (destination.clusterHeader !== undefined && this.awaitsCluster(destination.cluster, forwarding)) {
        this.held?.request.onHead(head, end);
        return;
      }
      this.forwarding = forwarding;
      forwarding.sendHead(head, end);
    }
  }

  onData(chunk: Buffer, end: boolean): void {
    this.held?.request.onData(chunk, end);
    this.forwarding?.sendData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.held?.request.onTrailers(trailers);
    this.forwarding?.sendTrailers(trailers);
  }

  cancel(): void {
    const { forwarding } = this;
    this.forwarding = undefined;
    forwarding?.cancel();
    this.stopHolding();
  }

  /** Holds the request if the cluster that it names has first to be subscribed to. */
  private awaitsCluster(cluster: string, forwarding: Forwarding): boolean {
    const { host } = this;
    const wait = host.clusters.summon?.(cluster, () => {
      const { held } = this;
      this.held = undefined;
      this.forwarding = forwarding;
      try {
        held?.request.replay({
          onHead: (head, end) => forwarding.sendHead(head, end),
          onData: (chunk, end) => this.onData(chunk, end),
          onTrailers: (trailers) => this.onTrailers(trailers),
        });
        host.requestValve.release();
      } catch (error) {
        host.fail(error);
      }
    });
    if (wait === undefined) return false;
    this.held = { request: new RecordedRequest(), wait };
    host.requestValve.hold();
    return true;
  }

  private stopHolding(): void {
    const { held } = this;
    if (held === undefined) return;
    this.held = undefined;
    held.wait.cancel();
    this.host.requestValve.release();
  }
}
