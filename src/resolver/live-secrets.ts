import { type FSWatcher, watch } from "node:fs";
import type { Timer } from "../http/clock.ts";
import type { Secret } from "../resources/secret.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { CertificateFiles } from "../tls/certificate-files.ts";
import type { Resource } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import { CertificateProvider } from "./certificate-provider.ts";

/** Lets a writer finish with both a certificate and its key. */
const SETTLE_MS = 50;

type Listener = (secret: Secret) => void;

/** The secrets that the xDS client does not keep: the bootstrap's, and the present content of those in files. */
export class SecretStore {
  private readonly statics = new Map<string, Resource<Secret>>();
  private readonly followed = new Map<Resource<Secret>, SecretFiles>();
  private readonly providers = new Map<string, CertificateProvider>();

  constructor(
    private readonly services: Services,
    providers: ReadonlyMap<string, CertificateFiles> = new Map(),
  ) {
    for (const [name, files] of providers) this.providers.set(name, new CertificateProvider(name, files, services));
  }

  getProvider(name: string): CertificateProvider | undefined {
    return this.providers.get(name);
  }

  addStatic(resource: Resource<Secret>): void {
    if (this.statics.has(resource.name)) throw new Error(`two static secrets are named "${resource.name}"`);
    this.statics.set(resource.name, resource);
  }

  getStatic(name: string): Secret | undefined {
    return this.statics.get(name)?.value;
  }

  allStatic(): Iterable<Resource<Secret>> {
    return this.statics.values();
  }

  /** With any change to its files. */
  contentOf(resource: Resource<Secret>): Secret {
    return this.followed.get(resource)?.current ?? resource.value;
  }

  /** Tells the listener a dynamic secret's content, before returning and whenever its files change. */
  follow(resource: Resource<Secret>, listener: Listener): Watch | undefined {
    if (resource.value.files === undefined) {
      listener(resource.value);
      return undefined;
    }
    const files = this.followed.get(resource) ?? new SecretFiles(resource, this.services);
    this.followed.set(resource, files);
    files.listeners.add(listener);
    listener(files.current);
    return {
      cancel: (): void => {
        if (!files.listeners.delete(listener) || files.listeners.size > 0) return;
        files.close();
        this.followed.delete(resource);
      },
    };
  }
}

class SecretFiles {
  readonly listeners = new Set<Listener>();
  current: Secret;
  private readonly watchers: FSWatcher[] = [];
  private timer: Timer | undefined = undefined;
  private lastProblem: string | undefined = undefined;

  constructor(
    private readonly resource: Resource<Secret>,
    private readonly services: Services,
  ) {
    this.current = resource.value;
    for (const directory of resource.value.files?.directories ?? []) {
      try {
        const watcher = watch(directory, { persistent: false }, () => this.schedule());
        this.watchers.push(watcher.on("error", (error) => this.report(error)));
      } catch (error) {
        this.report(error);
      }
    }
    // The files may have changed since the resource was parsed.
    this.reread();
  }

  close(): void {
    this.timer?.cancel();
    for (const watcher of this.watchers) watcher.close();
  }

  private schedule(): void {
    this.timer ??= this.services.clock.after(SETTLE_MS, () => {
      this.timer = undefined;
      this.reread();
    });
  }

  private reread(): void {
    try {
      this.current = this.resource.value.files?.reread() ?? this.current;
    } catch (error) {
      this.report(error);
      return;
    }
    this.lastProblem = undefined;
    for (const listener of [...this.listeners]) listener(this.current);
  }

  private report(error: unknown): void {
    const problem = messageOf(error);
    if (problem === this.lastProblem) return;
    this.lastProblem = problem;
    this.services.log.warn(`the secret "${this.resource.name}" keeps its last good content: ${problem}`);
  }
}
