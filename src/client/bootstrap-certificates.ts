import { resolve } from "node:path";
import type { CertificateFiles } from "../tls/certificate-files.ts";
import type { BootstrapField } from "./bootstrap-field.ts";

const DEFAULT_REFRESH_MS = 600_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function parseCertificateProviders(providers: BootstrapField): Map<string, CertificateFiles> {
  return new Map(providers.entries().map(([name, provider]) => [name, parseProvider(provider)]));
}

function parseProvider(provider: BootstrapField): CertificateFiles {
  provider.warnOfOthers(["plugin_name", "config"]);
  const plugin = provider.field("plugin_name");
  if (plugin.requiredText() !== "file_watcher") throw plugin.error('must be "file_watcher"');
  const config = provider.field("config");
  const files = parseCertificateFiles(config);
  if (!files.identity && !files.roots) throw config.error("must set certificate_file or ca_certificate_file");
  return files;
}

/** The config of a `file_watcher` provider, and of `tls` channel credentials. */
export function parseCertificateFiles(config: BootstrapField): CertificateFiles {
  const bundles = config.field("spiffe_trust_bundle_map_file");
  if (bundles.isSet) throw bundles.error("SPIFFE bundle maps are not implemented by Nuncio");
  config.warnOfOthers(["certificate_file", "private_key_file", "ca_certificate_file", "refresh_interval"]);
  const [cert, key] = [config.field("certificate_file"), config.field("private_key_file")];
  const roots = config.field("ca_certificate_file").text();
  const hasIdentity = (cert.text() ?? key.text()) !== undefined;
  return {
    identity: hasIdentity ? { cert: resolve(cert.requiredText()), key: resolve(key.requiredText()) } : undefined,
    roots: roots && resolve(roots),
    refreshMs: parseInterval(config.field("refresh_interval")),
  };
}

function parseInterval(interval: BootstrapField): number {
  const text = interval.text();
  if (text === undefined) return DEFAULT_REFRESH_MS;
  const ms = /^\d+(\.\d+)?s$/.test(text) ? Number.parseFloat(text) * 1000 : 0;
  if (ms < 1) throw interval.error('must be a duration of at least 1ms, in seconds, such as "600s"');
  return Math.min(ms, LONGEST_TIMER_MS);
}
