import { type ChannelOptions, connectivityState, experimental, status } from "@grpc/grpc-js";
import { messageOf } from "../../telemetry/logger.ts";
import type { ActiveCalls } from "../active-calls.ts";
import type { Target } from "../mesh-client.ts";
import { ChannelSecurity } from "./channel-security.ts";
import { MeshSubchannel } from "./mesh-subchannel.ts";

export const POLICY_NAME = "nuncio_xds";
/** The channel option through which the resolver hands the policy its `Binding`. */
export const BINDING_KEY = "nuncio.binding";

export interface Binding {
  readonly uri: experimental.GrpcUri;
  /** Aborted when the registration is closed. */
  readonly closed: AbortSignal;
  readonly calls: ActiveCalls;
  subscribe(): Target;
}

export class MeshPolicyConfig implements experimental.TypedLoadBalancingConfig {
  static createFromJson(): MeshPolicyConfig {
    return new MeshPolicyConfig();
  }

  getLoadBalancerName(): string {
    return POLICY_NAME;
  }

  toJsonObject(): object {
    return { [POLICY_NAME]: {} };
  }
}

/** Balances nothing: it gives every call to the engine, and tells the channel whether its listener is there. */
export class MeshBalancer implements experimental.LoadBalancer {
  private started = false;
  private state: connectivityState | undefined = undefined;
  private stop: ((reason: string) => void) | undefined = undefined;

  constructor(private readonly helper: experimental.ChannelControlHelper) {}

  updateAddressList(_endpoints: unknown, _config: unknown, options: ChannelOptions): boolean {
    if (this.started) return true;
    this.started = true;
    try {
      this.start(options[BINDING_KEY], options);
    } catch (error) {
      this.refuse(messageOf(error));
    }
    return true;
  }

  exitIdle(): void {}

  resetBackoff(): void {}

  destroy(): void {
    this.stop?.("Channel closed before call started");
  }

  getTypeName(): string {
    return POLICY_NAME;
  }

  private start({ uri, closed, calls, subscribe }: Binding, options: ChannelOptions): void {
    closed.throwIfAborted();
    const security = new ChannelSecurity(this.helper, uri, options);
    this.stop = (): void => {
      this.stop = undefined;
      security.close();
    };
    const target = subscribe();
    const subchannel = new MeshSubchannel(experimental.uriToString(uri), target, security, calls, options);
    // grpc-js keeps the process alive itself while a call waits, and a failed channel alone must not.
    const unwatch = target.onChange(() => this.follow(target, subchannel), { keepsAlive: false });
    const onClosed = (): void => {
      this.stop?.(messageOf(closed.reason));
      this.refuse(messageOf(closed.reason));
    };
    closed.addEventListener("abort", onClosed);
    this.stop = (reason): void => {
      this.stop = undefined;
      subchannel.closedBecause = reason;
      closed.removeEventListener("abort", onClosed);
      unwatch();
      target.release();
      security.close();
    };
    this.follow(target, subchannel);
  }

  private follow({ service, failure }: Target, subchannel: MeshSubchannel): void {
    if (service !== undefined) {
      if (this.state !== connectivityState.READY) this.report(connectivityState.READY, subchannel, null);
    } else if (failure === undefined) {
      this.report(connectivityState.CONNECTING, new experimental.QueuePicker(this), null);
    } else {
      const picker = new experimental.UnavailablePicker({ details: failure.message });
      this.report(connectivityState.TRANSIENT_FAILURE, picker, failure.message);
    }
  }

  /** For what no waiting can mend, so that a wait-for-ready call fails too. */
  private refuse(details: string): void {
    const unavailable = new experimental.UnavailablePicker({ code: status.UNAVAILABLE, details });
    const pick: experimental.Picker["pick"] = (call) => ({
      ...unavailable.pick(call),
      pickResultType: experimental.PickResultType.DROP,
    });
    this.report(connectivityState.TRANSIENT_FAILURE, { pick }, details);
  }

  private report(state: connectivityState, picker: experimental.Picker, error: string | null): void {
    this.state = state;
    this.helper.updateState(state, picker, error);
  }
}
