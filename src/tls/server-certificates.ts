import { X509Certificate } from "node:crypto";
import type { Identity } from "./settings.ts";
import { parseSubjectAltNames } from "./subject-alt-names.ts";

/** At most one for each type of key. OpenSSL takes the one that suits the client. */
export type Candidates = readonly Identity[];

/** A server's certificates by the names that they cover. The same name always gives the same list. */
export class ServerCertificates {
  private readonly byName = new Map<string, Candidates>();
  private readonly keyTypes = new Map<Identity, string | undefined>();
  private readonly ofAnyName: Candidates = [];
  private readonly onMismatch: Candidates;

  constructor(identities: readonly Identity[], scansOnMismatch: boolean) {
    for (const identity of identities) {
      const certificate = new X509Certificate(identity.cert);
      this.keyTypes.set(identity, certificate.publicKey.asymmetricKeyType);
      this.ofAnyName = this.including(this.ofAnyName, identity);
      const alone = [identity];
      for (const name of namesOf(certificate)) {
        const earlier = this.byName.get(name);
        this.byName.set(name, earlier ? this.including(earlier, identity) : alone);
      }
    }
    this.onMismatch = scansOnMismatch ? this.ofAnyName : identities.slice(0, 1);
  }

  select(serverName: string | undefined): Candidates {
    if (!serverName) return this.ofAnyName;
    const name = serverName.toLowerCase();
    const dot = name.indexOf(".");
    return this.byName.get(name) ?? (dot > 0 ? this.byName.get(`*${name.slice(dot)}`) : undefined) ?? this.onMismatch;
  }

  private including(list: Candidates, identity: Identity): Candidates {
    const type = this.keyTypes.get(identity);
    return list.some((other) => this.keyTypes.get(other) === type) ? list : [...list, identity];
  }
}

/** The common name counts only in a certificate that has no alternative names. */
function namesOf({ subjectAltName, subject }: X509Certificate): string[] {
  const names = subjectAltName
    ? parseSubjectAltNames(subjectAltName).flatMap(({ type, value }) => (type === "DNS" ? value : []))
    : (subject ?? "").split("\n").flatMap((part) => (part.startsWith("CN=") ? part.slice(3) : []));
  return names.map((name) => name.toLowerCase());
}
