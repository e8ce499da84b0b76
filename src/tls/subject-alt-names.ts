export type NameType = "DNS" | "URI" | "EMAIL" | "IP_ADDRESS";

export type SubjectAltName = Readonly<{ type: NameType; value: string }>;

const TYPES: ReadonlyMap<string, NameType> = new Map([
  ["DNS", "DNS"],
  ["URI", "URI"],
  ["email", "EMAIL"],
  ["IP Address", "IP_ADDRESS"],
]);

/**
 * Reads `X509Certificate.subjectAltName`. Node writes a value that has a comma or a quote as a JSON string with the
 * commas escaped, so no value can pass for two names.
 */
export function parseSubjectAltNames(text: string | undefined): SubjectAltName[] {
  return (text?.split(", ") ?? []).flatMap((entry): SubjectAltName[] => {
    const colon = entry.indexOf(":");
    const type = TYPES.get(entry.slice(0, colon));
    if (type === undefined) return [];
    const written = entry.slice(colon + 1);
    const value: string = written.startsWith('"') ? JSON.parse(written) : written;
    return [{ type, value: type === "IP_ADDRESS" ? shortAddress(value) : value }];
  });
}

/** Whether a certificate's DNS name, which may have a wildcard in its first label, covers a host. */
export function coversHost(name: string, host: string): boolean {
  const [pattern = "", ...domain] = name.toLowerCase().split(".");
  const [label = "", ...hostDomain] = host.toLowerCase().split(".");
  if (domain.join(".") !== hostDomain.join(".")) return false;
  if (pattern === label) return true;
  const [before = "", after, ...more] = pattern.split("*");
  if (after === undefined || more.length > 0 || domain.length === 0) return false;
  return label.length > before.length + after.length && label.startsWith(before) && label.endsWith(after);
}

/** Node spells IPv6 in full, and config has the form of RFC 5952. */
function shortAddress(address: string): string {
  const url = `http://[${address}]`;
  return URL.canParse(url) ? new URL(url).hostname.slice(1, -1) : address;
}
