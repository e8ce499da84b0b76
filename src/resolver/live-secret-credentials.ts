import { type Secret, secretType } from "../resources/secret.ts";
import type { SecretReference, TlsContext } from "../resources/tls-context.ts";
import { combineValidation, validationProblem } from "../resources/tls-validation.ts";
import { ConfigError, type ResourceId } from "../schema/config-error.ts";
import type { Credentials } from "../tls/settings.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";
import type { SecretStore } from "./live-secrets.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** Throws a ConfigError unless each static secret and certificate provider that the context names exists and fits its place. */
export function checkStaticSecrets(tls: TlsContext, owner: ResourceId, store: SecretStore): void {
  for (const reference of referencesOf(tls)) {
    if (reference.isProvider) checkProvider(reference, tls, owner, store);
    if (reference.isProvider || reference.source !== undefined) continue;
    const secret = store.getStatic(reference.name);
    const problem = secret ? misfit(secret, reference, tls) : "is not among static_resources.secrets";
    if (problem === undefined) continue;
    throw new ConfigError(owner, reference.path.split("."), `the secret "${reference.name}" ${problem}`);
  }
}

function checkProvider(reference: SecretReference, tls: TlsContext, owner: ResourceId, store: SecretStore): void {
  const files = store.getProvider(reference.name)?.files;
  const forRoots = reference === tls.validationSecret;
  if (forRoots ? files?.roots : files?.identity) return;
  const problem = files
    ? `has no ${forRoots ? "ca_certificate_file" : "certificate_file"}`
    : "is not among the certificate_providers of a gRPC bootstrap";
  throw new ConfigError(owner, reference.path.split("."), `the certificate provider "${reference.name}" ${problem}`);
}

/** The credentials of one TLS context, kept up with the secrets that it names. */
export class LiveCredentials {
  /** Undefined until every secret is here. Until then no handshake may start. */
  credentials: Credentials | undefined = undefined;
  private readonly secrets = new Map<SecretReference, Secret>();
  private readonly awaited: Set<SecretReference>;
  private readonly watches: Watch[] = [];
  private readonly fileWatches = new Map<SecretReference, Watch | undefined>();

  constructor(
    private readonly tls: TlsContext,
    private readonly context: Pick<ResolverContext, "secrets" | "services">,
    xds: ResourceSource,
    private readonly onSettled: () => void,
  ) {
    this.awaited = new Set(referencesOf(tls));
    this.assemble();
    try {
      for (const reference of referencesOf(tls)) this.fetch(reference, xds);
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  /** Each secret has arrived, or the wait for it is over. */
  get settled(): boolean {
    return this.awaited.size === 0;
  }

  cancel(): void {
    for (const watch of [...this.watches, ...this.fileWatches.values()]) watch?.cancel();
  }

  private fetch(reference: SecretReference, xds: ResourceSource): void {
    const { name, source } = reference;
    if (reference.isProvider) {
      // The provider has already said why a part is missing.
      const take = (secret: Secret): void =>
        this.take(reference, misfit(secret, reference, this.tls) ? undefined : secret);
      this.fileWatches.set(reference, this.context.secrets.getProvider(name)?.follow(take));
      return;
    }
    if (source === undefined) {
      this.take(reference, this.context.secrets.getStatic(name));
      return;
    }
    const watch = xds.watch(secretType, name, source, {
      admit: ({ value }) => {
        const problem = misfit(value, reference, this.tls);
        if (problem !== undefined) throw new ConfigError({ kind: "Secret", name }, [], problem);
      },
      onResource: (resource) => {
        this.fileWatches.get(reference)?.cancel();
        const files = this.context.secrets.follow(resource, (secret) => this.take(reference, secret));
        this.fileWatches.set(reference, files);
      },
      // As in Envoy, a secret that is withdrawn stays in use.
      onAbsent: () => this.take(reference, undefined),
    });
    this.watches.push(watch);
  }

  private take(reference: SecretReference, secret: Secret | undefined): void {
    // One that was cached for another user has not been through `admit`.
    const problem = secret && misfit(secret, reference, this.tls);
    if (problem !== undefined) this.context.services.log.warn(`the secret "${reference.name}" ${problem}`);
    else if (secret !== undefined) {
      this.secrets.set(reference, secret);
      this.assemble();
    }
    if (this.awaited.delete(reference) && this.settled) this.onSettled();
  }

  private assemble(): void {
    const { tls, secrets } = this;
    if (referencesOf(tls).some((reference) => !secrets.has(reference))) return;
    const discovered = tls.validationSecret && secrets.get(tls.validationSecret)?.validation;
    const parts = [tls.validation ?? [], discovered ?? []].flat();
    this.credentials = {
      identities: [...tls.identities, ...tls.identitySecrets.flatMap((each) => secrets.get(each)?.identity ?? [])],
      validation: parts.length === 0 ? undefined : combineValidation(parts),
    };
  }
}

function referencesOf({ identitySecrets, validationSecret }: TlsContext): readonly SecretReference[] {
  return validationSecret ? [...identitySecrets, validationSecret] : identitySecrets;
}

function misfit({ identity, validation }: Secret, reference: SecretReference, tls: TlsContext): string | undefined {
  if (reference !== tls.validationSecret) return identity ? undefined : "must hold a tls_certificate";
  if (validation === undefined) return "must hold a validation_context";
  return validationProblem(combineValidation([tls.validation ?? [], validation].flat()));
}
