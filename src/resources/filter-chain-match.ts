import { isIP } from "node:net";
import type { Address } from "../http/address.ts";
import { bitsOf } from "../match/cidr.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const MATCH = "envoy.config.listener.v3.FilterChainMatch";

export const filterChainMatchSupport: SupportTable = {
  [MATCH]: {
    implemented: [
      "destination_port",
      "prefix_ranges",
      "server_names",
      "transport_protocol",
      "application_protocols",
      "direct_source_prefix_ranges",
      "source_type",
      "source_prefix_ranges",
      "source_ports",
    ],
  },
};

/** What is known about a connection once the listener filters have run. */
export interface ConnectionFacts {
  readonly local: Address;
  readonly remote: Address;
  readonly directRemote: Address;
  /** In lower case, or empty. */
  readonly serverName: string;
  readonly transportProtocol: string;
  readonly applicationProtocols: readonly string[];
}

/** For each criterion, in order of precedence, the values that a chain accepts. None means any. */
export type ChainMatch = readonly (readonly string[])[];

interface Criterion {
  accepted(proto: Message<typeof MATCH>, at: FieldPath): readonly string[];
  /** The values that would fit the connection, the most specific first. */
  fitting(facts: ConnectionFacts): Iterable<string>;
}

const CRITERIA: readonly Criterion[] = [
  {
    accepted: ({ destination_port }) => (destination_port ? [String(destination_port)] : []),
    fitting: ({ local }) => portsOf(local),
  },
  {
    accepted: (proto, at) => at.each("prefix_ranges", proto.prefix_ranges, parseRange),
    fitting: ({ local }) => rangesAround(local),
  },
  {
    accepted: (proto, at) => at.each("server_names", proto.server_names, parseServerName),
    fitting: ({ serverName }) => namesCovering(serverName),
  },
  {
    accepted: ({ transport_protocol }) => (transport_protocol ? [transport_protocol] : []),
    fitting: ({ transportProtocol }) => [transportProtocol],
  },
  {
    accepted: ({ application_protocols = [] }) => application_protocols,
    fitting: ({ applicationProtocols }) => applicationProtocols,
  },
  {
    accepted: (proto, at) => at.each("direct_source_prefix_ranges", proto.direct_source_prefix_ranges, parseRange),
    fitting: ({ directRemote }) => rangesAround(directRemote),
  },
  {
    accepted: ({ source_type = "ANY" }) => (source_type === "ANY" ? [] : [source_type]),
    fitting: (facts) => [isFromThisHost(facts) ? "SAME_IP_OR_LOOPBACK" : "EXTERNAL"],
  },
  {
    accepted: (proto, at) => at.each("source_prefix_ranges", proto.source_prefix_ranges, parseRange),
    fitting: ({ remote }) => rangesAround(remote),
  },
  {
    accepted: ({ source_ports = [] }) => source_ports.map(String),
    fitting: ({ remote }) => portsOf(remote),
  },
];

export function parseChainMatch(proto: Message<typeof MATCH> | undefined, at: FieldPath): ChainMatch {
  return CRITERIA.map((criterion) => criterion.accepted(proto ?? {}, at).toSorted());
}

const ANY = "";

interface Branch<Chain> {
  readonly next: Map<string, Branch<Chain>>;
  chain?: Chain;
}

/** Each criterion keeps only the chains that fit it best, and a later one never brings the others back. */
export class ChainIndex<Chain> {
  private readonly root: Branch<Chain> = { next: new Map() };

  /** Gives the chain that already takes some of the same connections, if there is one. */
  add(match: ChainMatch, chain: Chain): Chain | undefined {
    let branches = [this.root];
    for (const values of match) {
      branches = branches.flatMap(({ next }) =>
        (values.length === 0 ? [ANY] : values).map((value) => {
          const branch = next.get(value) ?? { next: new Map() };
          next.set(value, branch);
          return branch;
        }),
      );
    }
    for (const leaf of branches) {
      if (leaf.chain !== undefined) return leaf.chain;
      leaf.chain = chain;
    }
    return undefined;
  }

  find(facts: ConnectionFacts): Chain | undefined {
    let branch: Branch<Chain> | undefined = this.root;
    for (const criterion of CRITERIA) branch &&= bestOf(branch, criterion, facts);
    return branch?.chain;
  }
}

function bestOf<Chain>(
  { next }: Branch<Chain>,
  criterion: Criterion,
  facts: ConnectionFacts,
): Branch<Chain> | undefined {
  const any = next.get(ANY);
  if (any !== undefined && next.size === 1) return any;
  for (const value of criterion.fitting(facts)) if (next.has(value)) return next.get(value);
  return any;
}

function portsOf(address: Address): string[] {
  return address.kind === "ip" ? [String(address.port)] : [];
}

/** The family and the leading bits, so that a range holds exactly the addresses whose text it begins. */
function rangeText(ip: string, length?: number): string {
  return (ip.includes(":") ? "6" : "4") + bitsOf(ip).slice(0, length);
}

function parseRange(proto: Message<"envoy.config.core.v3.CidrRange">, at: FieldPath): string {
  const { address_prefix = "", prefix_len = 0 } = proto;
  if (isIP(address_prefix) === 0) throw at.field("address_prefix").error("is not an IP address");
  return rangeText(address_prefix, prefix_len);
}

function* rangesAround(address: Address): Iterable<string> {
  // Envoy matches a Unix socket as this address.
  const text = rangeText(address.kind === "ip" ? address.host : "255.255.255.255");
  for (let length = text.length; length > 0; length--) yield text.slice(0, length);
}

function parseServerName(name: string, at: FieldPath): string {
  if (name.includes("*") && !name.startsWith("*.")) throw at.error('a wildcard must be a whole first label, as "*."');
  return name.toLowerCase();
}

function* namesCovering(name: string): Iterable<string> {
  yield name;
  for (let dot = name.indexOf(".", 1); dot > 0 && dot < name.length - 1; dot = name.indexOf(".", dot + 1)) {
    yield `*${name.slice(dot)}`;
  }
}

function isFromThisHost({ remote, local }: ConnectionFacts): boolean {
  if (remote.kind === "pipe" || remote.host === "127.0.0.1" || remote.host === "::1") return true;
  return local.kind === "ip" && local.host === remote.host;
}
