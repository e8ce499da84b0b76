import { setMaxListeners } from "node:events";
import { type ChannelOptions, experimental } from "@grpc/grpc-js";
import type { Address } from "../../http/address.ts";
import { ActiveCalls } from "../active-calls.ts";
import { type Door, MeshClient, type MeshOptions, type Target } from "../mesh-client.ts";
import { MeshBalancer, MeshPolicyConfig, POLICY_NAME } from "./mesh-balancer.ts";
import { resolverClass } from "./mesh-resolver.ts";
import { warnOfOtherCopy } from "./other-copy.ts";

const BOOTSTRAP_OPTION = "grpc.TEST_ONLY_DO_NOT_USE_IN_PROD.xds_bootstrap_config";
const OWN_COMPRESSION = "gRPC compresses each message itself";

const DOOR: Door = {
  name: "grpc-js",
  refusedFilters: new Map([
    ["envoy.filters.http.grpc_web", "a grpc-js client does not speak gRPC-Web"],
    ["envoy.filters.http.compressor", OWN_COMPRESSION],
    ["envoy.filters.http.decompressor", OWN_COMPRESSION],
  ]),
};

export interface Registration {
  /** Where the admin port listens, if there is one. */
  adminAddress(): Promise<Address | undefined>;
  /** Leaves the mesh. Calls on this registration's channels fail, both those in flight and later ones. */
  close(): Promise<void>;
}

/** Makes grpc-js send calls to `xds:///name` through the engine, on every channel that is made from here on. */
export function register(options: MeshOptions = {}): Registration {
  warnOfOtherCopy(process.argv[1]);
  const closing = new AbortController();
  // Each channel listens.
  setMaxListeners(0, closing.signal);
  const calls = new ActiveCalls();
  /** By the bootstrap that a channel gives as its option. */
  const clients = new Map<string | undefined, MeshClient>();
  const clientFor = (bootstrap?: string): MeshClient => {
    const client =
      clients.get(bootstrap) ??
      new MeshClient(bootstrap === undefined ? options : { ...options, bootstrap, admin: undefined }, DOOR);
    clients.set(bootstrap, client);
    return client;
  };
  // Bad options are refused, and the admin port is served, before there is any channel.
  clientFor();

  const subscribe = ({ path, authority }: experimental.GrpcUri, channel: ChannelOptions): Target => {
    const client = clientFor(channel[BOOTSTRAP_OPTION]);
    return client.target(client.bootstrap.listenerNameFor(path, authority));
  };
  experimental.registerLoadBalancerType(POLICY_NAME, MeshBalancer, MeshPolicyConfig);
  experimental.registerResolver("xds", resolverClass(subscribe, closing.signal, calls));
  return {
    adminAddress: async (): Promise<Address | undefined> =>
      closing.signal.aborted ? undefined : clientFor().adminAddress(),
    async close(): Promise<void> {
      closing.abort(new Error("the xDS registration is closed"));
      // Closing the engine cuts only the calls that have reached an upstream.
      calls.abortAll(closing.signal.reason);
      await Promise.all([...clients.values()].map((client) => client.close()));
    },
  };
}
