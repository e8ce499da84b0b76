import { X509Certificate } from "node:crypto";
import type { TlsContext } from "../../resources/tls-context.ts";
import type { ConfigView } from "../../runtime/config-view.ts";
import { parseSubjectAltNames } from "../../tls/subject-alt-names.ts";
import { printList } from "../json-list.ts";
import { type AdminRoute, jsonStream } from "../route.ts";

const DAY_MS = 86_400_000;
const NAME_FIELDS = { DNS: "dns", URI: "uri", IP_ADDRESS: "ip_address" } as const;

function* contextsOf(view: ConfigView): Generator<TlsContext> {
  for (const { active } of [...view.listeners()]) {
    for (const { tls } of active?.value.chains ?? []) if (tls !== undefined) yield tls;
  }
  for (const { active } of view.clusters()) yield* active?.value.tls?.contexts ?? [];
}

function detailsOf(pem: string, now: number): object {
  const { serialNumber, subjectAltName, validFrom, validTo } = new X509Certificate(pem);
  const timestamp = (date: string): string => new Date(date).toISOString().replace(".000Z", "Z");
  return {
    serial_number: serialNumber.toLowerCase(),
    subject_alt_names: parseSubjectAltNames(subjectAltName).flatMap<object>(({ type, value }) =>
      type === "EMAIL" ? [] : { [NAME_FIELDS[type]]: value },
    ),
    days_until_expiration: String(Math.max(0, Math.floor((Date.parse(validTo) - now) / DAY_MS))),
    valid_from: timestamp(validFrom),
    expiration_time: timestamp(validTo),
  };
}

function* certificatesOf(view: ConfigView): Generator<object> {
  // In a mesh, thousands of clusters have the same two certificates.
  const known = new Map<string, object>();
  const describe = (pem: string, path = "<inline>"): object => {
    if (!known.has(pem)) known.set(pem, detailsOf(pem, view.now()));
    return { path, ...known.get(pem) };
  };
  for (const { identities, identitySecrets, validation, validationSecret } of contextsOf(view)) {
    const discovered = identitySecrets.flatMap((reference) => view.secretOf(reference)?.identity ?? []);
    const trusted =
      (validationSecret && view.secretOf(validationSecret)?.validation?.authorities) ?? validation?.authorities;
    yield {
      ca_cert: trusted?.certificates.slice(0, 1).map((pem) => describe(pem, trusted.path)) ?? [],
      cert_chain: [...identities, ...discovered].map(({ cert, path }) => describe(cert, path)),
    };
  }
}

export const certsRoute: AdminRoute = {
  path: "/certs",
  method: "GET",
  help: "the certificates of each TLS context, and when they expire",
  handle: ({ view }) => jsonStream(printList("certificates", certificatesOf(view))),
};
