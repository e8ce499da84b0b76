import { LOCAL_RESET, type Responder } from "../../http/exchange.ts";
import { RequestHead } from "../../http/head.ts";
import type { TcpCheck } from "../../resources/health-check.ts";
import type { PendingConnection, UpstreamRequester } from "../host.ts";
import type { PooledHost } from "../pooled-host.ts";
import type { Probe, Verdict } from "./check-session.ts";
import { PayloadSearch } from "./payload-search.ts";

/** Connects, sends the payload if there is one, and waits for those that are expected. */
export class TcpProbe implements Probe, UpstreamRequester {
  private pending: PendingConnection | undefined = undefined;
  private tunnel: Responder | undefined = undefined;
  private running: Readonly<{ search: PayloadSearch; done: (verdict: Verdict) => void }> | undefined = undefined;

  constructor(
    private readonly target: PooledHost,
    private readonly check: TcpCheck,
    private readonly reusesConnection: boolean,
  ) {}

  run(done: (verdict: Verdict) => void): void {
    this.running = { search: new PayloadSearch(this.check.receive), done };
    if (this.tunnel === undefined) this.pending = this.target.openTunnel(this);
    else this.send();
  }

  abort(): void {
    const { tunnel } = this;
    this.running = undefined;
    this.tunnel = undefined;
    this.pending?.cancel();
    tunnel?.reset(LOCAL_RESET);
    this.target.closeConnections();
  }

  onConnected(tunnel: Responder): void {
    this.tunnel = tunnel;
    tunnel.onHead(new RequestHead("CONNECT", "http", "", ""), false);
    this.send();
  }

  onHead(): void {
    if (this.check.receive.length === 0) this.finish("passed", false);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.running?.search.feed(chunk)) this.finish("passed", this.reusesConnection && !end);
    else if (end) this.reset();
  }

  reset(): void {
    this.finish("doubtful", false);
  }

  onTrailers(): void {}
  onInformational(): void {}
  pause(): void {}
  resume(): void {}

  private send(): void {
    if (this.check.send) this.tunnel?.onData(Buffer.from(this.check.send), false);
  }

  private finish(verdict: Verdict, keepsConnection: boolean): void {
    const { running } = this;
    this.running = undefined;
    if (!keepsConnection) this.abort();
    running?.done(verdict);
  }
}
