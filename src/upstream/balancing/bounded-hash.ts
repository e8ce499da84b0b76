import type { Host } from "../host.ts";
import type { HashPicker, WeightedHost } from "./hashed-hosts.ts";

/** Passes a request on from a host that is over its share, to others in an order that the hash decides. */
export function boundLoad(table: HashPicker, hosts: readonly WeightedHost[], balanceFactor: number): HashPicker {
  const weights = new Map(hosts.map(({ host, weight }) => [host, weight]));
  return {
    pick(hash, attempt): Host | undefined {
      let best = table.pick(hash, attempt);
      if (best === undefined || best.activeRequests <= 1) return best;
      const active = hosts.reduce((sum, { host }) => sum + host.activeRequests, 0);
      const slots = Math.ceil(((active + 1) * balanceFactor) / 100);
      const loadOf = (host: Host): number =>
        host.activeRequests / Math.max(1, Math.ceil(slots * (weights.get(host) ?? 0)));
      const order = [...hosts];
      let draw: (() => number) | undefined;
      for (let next = 0; next < order.length && loadOf(best) > 1; next++) {
        draw ??= mersenneTwister(Number(BigInt.asUintN(32, hash)));
        const chosen = next + drawBelow(order.length - next, draw);
        const { host } = order[chosen] as WeightedHost;
        order[chosen] = order[next] as WeightedHost;
        if (loadOf(host) < loadOf(best)) best = host;
      }
      return best;
    },
  };
}

function drawBelow(limit: number, draw: () => number): number {
  for (;;) {
    const value = Math.floor(draw() / Math.floor(2 ** 32 / limit));
    if (value < limit) return value;
  }
}

const STATE_WORDS = 624;

/** MT19937, which Envoy shuffles with. Each word of the state is advanced only when it is drawn. */
function mersenneTwister(seed: number): () => number {
  const state = new Uint32Array(STATE_WORDS);
  const word = (index: number): number => state[index % STATE_WORDS] as number;
  state[0] = seed;
  for (let at = 1; at < STATE_WORDS; at++) state[at] = Math.imul(1812433253, word(at - 1) ^ (word(at - 1) >>> 30)) + at;
  let drawn = 0;
  return () => {
    const joined = (word(drawn) & 0x80000000) | (word(drawn + 1) & 0x7fffffff);
    let value = word(drawn + 397) ^ (joined >>> 1) ^ (joined & 1 ? 0x9908b0df : 0);
    state[drawn++ % STATE_WORDS] = value;
    value ^= value >>> 11;
    value ^= (value << 7) & 0x9d2c5680;
    value ^= (value << 15) & 0xefc60000;
    return (value ^ (value >>> 18)) >>> 0;
  };
}
