import { type ChannelOptions, experimental, type ServiceConfig } from "@grpc/grpc-js";
import type { ActiveCalls } from "../active-calls.ts";
import type { Target } from "../mesh-client.ts";
import { BINDING_KEY, type Binding, POLICY_NAME } from "./mesh-balancer.ts";

/** It has no method config, so grpc-js neither retries nor hedges. */
const SERVICE_CONFIG: ServiceConfig = { loadBalancingConfig: [{ [POLICY_NAME]: {} }], methodConfig: [] };

type Subscribe = (uri: experimental.GrpcUri, options: ChannelOptions) => Target;

/** A resolver that only puts our policy in charge. grpc-js makes resolvers itself, so each registration has a class. */
export function resolverClass(
  subscribe: Subscribe,
  closed: AbortSignal,
  calls: ActiveCalls,
): Parameters<typeof experimental.registerResolver>[1] {
  return class MeshResolver implements experimental.Resolver {
    private readonly binding: Binding;
    private active = false;

    constructor(
      uri: experimental.GrpcUri,
      private readonly listener: experimental.ResolverListener,
      options: ChannelOptions,
    ) {
      this.binding = { uri, closed, calls, subscribe: (): Target => subscribe(uri, options) };
    }

    static getDefaultAuthority(uri: experimental.GrpcUri): string {
      return uri.path;
    }

    updateResolution(): void {
      this.active = true;
      process.nextTick(() => {
        const { statusOrFromValue: found } = experimental;
        if (this.active) this.listener(found([]), { [BINDING_KEY]: this.binding }, found(SERVICE_CONFIG), "");
      });
    }

    /** Also when the channel goes idle, after which it may be updated again. */
    destroy(): void {
      this.active = false;
    }
  };
}
