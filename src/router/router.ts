import type { MessageSink } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { NO_ROUTE, NO_ROUTER } from "./failure-replies.ts";
import { Forwarding } from "./forwarding.ts";
import { directReply } from "./route-edits.ts";
import type { RouterHost } from "./router-host.ts";

/** The end of the request chain: does what the selected route says. */
export class Router implements MessageSink<RequestHead> {
  private forwarding: Forwarding | undefined = undefined;

  constructor(private readonly host: RouterHost) {}

  onHead(head: RequestHead, end: boolean): void {
    const { host } = this;
    const { selection, routerConfig, stream } = host;
    const action = selection?.route.action;
    const destination = selection?.destination;
    const keepOriginals = routerConfig?.suppressEnvoyHeaders === false;
    if (routerConfig === undefined) host.reply(NO_ROUTER);
    else if (selection !== undefined && action?.kind === "direct") {
      host.reply(directReply(selection.route, action, head, stream, keepOriginals));
    } else if (action?.kind !== "forward" || destination === undefined) host.reply(NO_ROUTE);
    else {
      this.forwarding = new Forwarding(host, action, destination);
      this.forwarding.sendHead(head, end);
    }
  }

  onData(chunk: Buffer, end: boolean): void {
    this.forwarding?.sendData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.forwarding?.sendTrailers(trailers);
  }

  cancel(): void {
    const { forwarding } = this;
    this.forwarding = undefined;
    forwarding?.cancel();
  }
}
