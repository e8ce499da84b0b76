import type { Dispatcher } from "undici";
import { THIS_PROCESS } from "../../http/address.ts";
import type { Clock, Timer } from "../../http/clock.ts";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { Target } from "../mesh-client.ts";
import type { Call, Destination } from "./call.ts";
import type { Origin } from "./request-head.ts";

export interface OriginSettings {
  readonly clock: Clock;
  readonly configTimeoutMs: number;
  readonly fallback: Dispatcher | undefined;
}

/** The API listener behind one origin, and the calls that have yet to start on it. */
export class MeshOrigin implements Destination {
  /** The calls to look at on the next turn of the event loop. */
  private due: Call[] = [];
  /** The calls that wait for config, each with its limit. */
  private readonly waiting = new Map<Call, Timer>();
  private readonly connection: ConnectionInfo;
  /** Set only while calls wait, since a listener keeps the process alive. */
  private stopListening: (() => void) | undefined = undefined;
  /** The control plane's last word was that there is no such listener. */
  private outside = false;

  constructor(
    readonly origin: Origin,
    private readonly target: Target,
    private readonly settings: OriginSettings,
  ) {
    this.connection = { id: 0, remote: THIS_PROCESS, local: THIS_PROCESS, requiresTls: origin.scheme === "https" };
  }

  get awaited(): string {
    const { failure } = this.target;
    return `the config of "${this.origin.authority}"${failure ? `: ${failure.message}` : ""}`;
  }

  /** It has no listener, and no call waits for one. */
  get vacant(): boolean {
    return this.due.length === 0 && this.waiting.size === 0 && this.target.service === undefined;
  }

  /** A call never starts in the same turn. Otherwise a caller that loops on a local reply would stall config. */
  admit(call: Call): void {
    if (this.due.push(call) === 1) setImmediate(this.advanceDue);
  }

  withdraw(call: Call): void {
    if (this.waiting.size === 0) return;
    this.waiting.get(call)?.cancel();
    this.waiting.delete(call);
    if (this.waiting.size > 0) return;
    this.stopListening?.();
    this.stopListening = undefined;
  }

  release(): void {
    this.target.release();
  }

  private readonly advanceDue = (): void => {
    const { due } = this;
    this.due = [];
    for (const call of due) if (call.unstarted) this.advance(call);
  };

  private advance(call: Call): void {
    const { service } = this.target;
    if (service !== undefined) {
      this.outside = false;
      this.withdraw(call);
      call.open(service, this.connection);
      return;
    }
    const { failure, failureKind } = this.target;
    const { fallback } = this.settings;
    const undecided = failure === undefined || failureKind === "unreachable";
    if (!undecided) this.outside = failureKind === "absent";
    if (fallback !== undefined && this.outside) call.divert(fallback);
    else if (!undecided) call.abort(failure);
    else if (!this.waiting.has(call)) this.awaitConfig(call);
  }

  private awaitConfig(call: Call): void {
    const { clock, configTimeoutMs } = this.settings;
    const giveUp = (): void => call.abort(new Error(`timed out waiting for ${this.awaited}`));
    this.waiting.set(call, clock.after(configTimeoutMs, giveUp));
    this.stopListening ??= this.target.onChange(() => {
      for (const waiter of this.waiting.keys()) this.admit(waiter);
    });
  }
}
