import { formatAddress } from "../../http/address.ts";
import type { NamedHosts } from "../../resources/named-hosts.ts";
import type { Host } from "../host.ts";
import type { Balancer, PickContext } from "../load-balancer.ts";

/** Gives each attempt the next host that the request names, whatever its health, and then leaves it to the fallback. */
export class NamedHostBalancer implements Balancer {
  private readonly byAddress: ReadonlyMap<string, Host>;

  constructor(
    hosts: readonly Host[],
    private readonly namedHosts: NamedHosts,
    private readonly fallback: Balancer,
  ) {
    this.byAddress = new Map(hosts.map((host) => [formatAddress(host.address), host]));
  }

  pick(context: PickContext | undefined): Host | undefined {
    if (context?.stream === undefined) return this.fallback.pick(context);
    context.untriedAddresses ??= this.namedHosts(context.stream).toReversed();
    const untried = context.untriedAddresses;
    for (let address = untried.pop(); address !== undefined; address = untried.pop()) {
      const host = this.byAddress.get(address);
      if (host !== undefined) return host;
    }
    return this.fallback.pick(context);
  }
}
