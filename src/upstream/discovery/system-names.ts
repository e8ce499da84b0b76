import { isIP } from "node:net";

/** The addresses that the text of /etc/hosts gives a name. */
export function addressesInHostsFile(text: string, name: string): string[] {
  const wanted = name.toLowerCase();
  return wordsByLine(text.toLowerCase()).flatMap(([address = "", ...names]) =>
    names.includes(wanted) && isIP(address) !== 0 ? [address] : [],
  );
}

/** The names to ask for, in order, by the `search`, `domain` and `ndots` settings in the text of /etc/resolv.conf. */
export function searchOrder(text: string, name: string): string[] {
  if (name.endsWith(".")) return [name];
  let domains: readonly string[] = [];
  let ndots = 1;
  for (const [keyword, ...values] of wordsByLine(text)) {
    if (keyword === "search" || keyword === "domain") domains = values.filter((domain) => domain !== ".");
    const option = keyword === "options" ? values.findLast((value) => /^ndots:\d+$/.test(value)) : undefined;
    if (option !== undefined) ndots = Number(option.slice("ndots:".length));
  }
  const qualified = domains.map((domain) => `${name}.${domain}`);
  return name.split(".").length > ndots ? [name, ...qualified] : [...qualified, name];
}

export function namesAServer(resolvConf: string): boolean {
  return wordsByLine(resolvConf).some(([keyword]) => keyword === "nameserver");
}

function wordsByLine(text: string): string[][] {
  return text.split("\n").map((line) => (line.split(/[#;]/, 1)[0] ?? "").trim().split(/\s+/));
}
