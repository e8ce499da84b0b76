import type { Socket } from "node:net";
import type { Clock, Timer } from "../http/clock.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { ListenerFilter, ListenerFilters } from "../resources/listener-filters.ts";
import type { ProxyProtocolFilter } from "../resources/proxy-protocol.ts";
import { type ClientHello, ClientHelloReader } from "../tls/client-hello.ts";
import { peek } from "../tls/peek.ts";
import { HttpInspector } from "./http-inspector.ts";
import { readProxyHeader } from "./proxy-protocol.ts";

/** What the listener filters have learnt. */
export interface Inspected {
  info: ConnectionInfo;
  transportProtocol: "raw_buffer" | "tls";
  applicationProtocols: readonly string[];
}

/** Calls back, perhaps at once, unless a filter closes the socket. What was only looked at is still to be read. */
export function runListenerFilters(
  socket: Socket,
  info: ConnectionInfo,
  filters: ListenerFilters,
  clock: Clock,
  done: (found: Inspected) => void,
): void {
  const found: Inspected = { info, transportProtocol: "raw_buffer", applicationProtocols: [] };
  if (filters.list.length === 0) done(found);
  else new Inspection(socket, filters, found, done).start(clock);
}

class Inspection {
  private position = 0;
  private timer: Timer | undefined = undefined;
  /** Stops the running filter. Absent while it has taken bytes that it cannot give back. */
  private interrupt: (() => void) | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly filters: ListenerFilters,
    private readonly found: Inspected,
    private readonly done: (found: Inspected) => void,
  ) {}

  start(clock: Clock): void {
    const { timeoutMs } = this.filters;
    if (timeoutMs > 0) this.timer = clock.after(timeoutMs, () => this.onTimeout());
    this.socket.on("close", this.stopTimer);
    this.next();
  }

  private readonly stopTimer = (): void => this.timer?.cancel();

  private onTimeout(): void {
    if (this.filters.continueOnTimeout && this.interrupt !== undefined) {
      this.interrupt();
      this.finish();
    } else this.socket.destroy();
  }

  private finish(): void {
    this.stopTimer();
    this.socket.off("close", this.stopTimer);
    this.done(this.found);
  }

  private next(): void {
    const entry = this.filters.list[this.position++];
    const { local } = this.found.info;
    if (entry === undefined) this.finish();
    else if (entry.isDisabled(local.kind === "ip" ? local.port : undefined)) this.next();
    else if (entry.filter.kind === "tls-inspector") this.inspectTls(entry.filter);
    else if (entry.filter.kind === "http-inspector") this.inspectHttp();
    else this.readProxyHeader(entry.filter.config);
  }

  private inspectTls({ maxHelloBytes, closeOnError }: ListenerFilter & { kind: "tls-inspector" }): void {
    const { socket, found } = this;
    const reader = new ClientHelloReader();
    const examine = (seen: Buffer): ClientHello | "incomplete" | "invalid" | "too-long" => {
      const hello = reader.read(seen.subarray(0, maxHelloBytes));
      return hello === "incomplete" && seen.length >= maxHelloBytes ? "too-long" : hello;
    };
    this.interrupt = peek(socket, examine, (hello) => {
      if (typeof hello === "object") {
        found.transportProtocol = "tls";
        found.applicationProtocols = hello.applicationProtocols;
        found.info = { ...found.info, serverName: hello.serverName };
      }
      if (hello === "too-long" || (hello === "invalid" && closeOnError)) socket.destroy();
      else this.next();
    });
  }

  private inspectHttp(): void {
    const inspector = new HttpInspector();
    const examine = (seen: Buffer): string => inspector.read(seen);
    if (this.found.transportProtocol === "tls") this.next();
    else {
      this.interrupt = peek(this.socket, examine, (protocol) => {
        if (protocol !== "other") this.found.applicationProtocols = [protocol];
        this.next();
      });
    }
  }

  private readProxyHeader(config: ProxyProtocolFilter): void {
    const { socket, found } = this;
    const read = (): void => {
      this.interrupt = undefined;
      readProxyHeader(socket, config, (proxied) => {
        const { info } = found;
        const { directRemote = info.remote, directLocal = info.local } = info;
        if (proxied !== undefined) found.info = { ...info, ...proxied, directRemote, directLocal };
        this.next();
      });
    };
    // A client that has sent nothing can still go on after the timeout.
    this.interrupt = peek(socket, () => "begun", read);
  }
}
