import type { Random } from "../../http/clock.ts";
import type { HashConfig } from "../../resources/hash-balancing.ts";
import type { Host } from "../host.ts";
import type { Balancer, PickContext } from "../load-balancer.ts";
import { boundLoad } from "./bounded-hash.ts";
import { type HashPicker, weighByLocality, weighHosts } from "./hashed-hosts.ts";
import { maglev } from "./maglev.ts";
import { byPercent, type Share } from "./priorities.ts";
import { ringHash } from "./ring-hash.ts";

/** Ring hash and Maglev: the request's hash picks the priority and then the host, so a key keeps both. */
export class KeyedBalancer implements Balancer {
  private readonly tables: readonly HashPicker[];

  constructor(
    shares: readonly Share[],
    private readonly config: HashConfig,
    weighsLocalities: boolean,
    private readonly random: Random,
  ) {
    this.tables = byPercent(shares, (share) => tableOf(share, config, weighsLocalities));
  }

  pick(context: PickContext | undefined): Host | undefined {
    const hash = context?.hash?.(this.config.hashPolicy) ?? this.randomHash();
    const table = this.tables[Number(hash % 100n)];
    if (table === undefined) return undefined;
    let host = table.pick(hash, 0);
    if (context === undefined) return host;
    for (let attempt = 1; attempt <= context.repicks && host !== undefined && context.rejects(host); attempt++) {
      host = table.pick(hash, attempt);
    }
    return host;
  }

  private randomHash(): bigint {
    return (BigInt(Math.floor(this.random() * 2 ** 32)) << 32n) | BigInt(Math.floor(this.random() * 2 ** 32));
  }
}

/** As in Envoy, a table holds degraded hosts only in a panic: their share goes to their priority's healthy hosts. */
function tableOf({ level, group }: Share, config: HashConfig, weighsLocalities: boolean): HashPicker {
  const usable = group === "all" ? level.all : level.healthy;
  const byLocality = weighsLocalities && level.all.some(({ endpoint }) => endpoint.localityWeight > 0);
  const hosts = byLocality ? weighByLocality(usable, level) : weighHosts(usable);
  const table = config.kind === "maglev" ? maglev(hosts, config) : ringHash(hosts, config);
  return config.balanceFactor > 0 ? boundLoad(table, hosts, config.balanceFactor) : table;
}
