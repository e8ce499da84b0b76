import { isDeepStrictEqual } from "node:util";
import type { Timer } from "../http/clock.ts";
import type { Secret } from "../resources/secret.ts";
import { NO_VALIDATION } from "../resources/tls-validation.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { type CertificateFiles, readCertificates, readIdentity } from "../tls/certificate-files.ts";
import type { Watch } from "../xds/watch.ts";

/** After a failed read, since an agent may be about to write the files. */
const RETRY_MS = 1000;

type Listener = (secret: Secret) => void;

/** A `file_watcher` of a gRPC bootstrap. It reads its files at intervals, for as long as something uses it. */
export class CertificateProvider {
  private readonly listeners = new Set<Listener>();
  current: Secret = { identity: undefined, validation: undefined, generic: undefined, files: undefined };
  private timer: Timer | undefined = undefined;
  private lastProblems: readonly string[] = [];

  constructor(
    private readonly name: string,
    readonly files: CertificateFiles,
    private readonly services: Services,
  ) {}

  /** Tells the listener the content, before returning and whenever it changes. A part never yet read is absent. */
  follow(listener: Listener): Watch {
    if (this.listeners.size === 0) this.refresh();
    this.listeners.add(listener);
    listener(this.current);
    return {
      cancel: (): void => {
        if (this.listeners.delete(listener) && this.listeners.size === 0) this.timer?.cancel();
      },
    };
  }

  private refresh(): void {
    const { files, current, services } = this;
    const problems: string[] = [];
    const attempt = <Part>(read: () => Part): Part | undefined => {
      try {
        return read();
      } catch (error) {
        problems.push(messageOf(error));
        return undefined;
      }
    };
    const identity = attempt(() => files.identity && readIdentity(files.identity)) ?? current.identity;
    const certificates = attempt(() => (files.roots === undefined ? undefined : readCertificates(files.roots)));
    const validation = certificates
      ? { ...NO_VALIDATION, authorities: { certificates, crls: [] } }
      : current.validation;
    for (const problem of problems.filter((each) => !this.lastProblems.includes(each))) {
      services.log.warn(`the certificate provider "${this.name}" keeps its last good content, if any: ${problem}`);
    }
    this.lastProblems = problems;
    const waitMs = problems.length > 0 ? Math.min(RETRY_MS, files.refreshMs) : files.refreshMs;
    this.timer = services.clock.after(waitMs, () => this.refresh());

    const next = { ...current, identity, validation };
    if (isDeepStrictEqual(next, current)) return;
    this.current = next;
    for (const listener of [...this.listeners]) listener(next);
  }
}
