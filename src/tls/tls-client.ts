import { constants, X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { SecureContext, TLSSocket } from "node:tls";
import { peerProblem } from "./peer-check.ts";
import { createContext, loadTls, reasonOf } from "./secure-context.ts";
import type { Credentials, NameMatcher, TlsParameters, Validation } from "./settings.ts";
import { coversHost } from "./subject-alt-names.ts";

export interface ClientSettings {
  readonly parameters: TlsParameters;
  readonly sni: string | undefined;
  /** Whether the certificate must cover the name that is sent, in place of the configured names. */
  readonly checksSni: boolean;
  readonly alpn: readonly string[];
}

/** What replaces the settings for some connections. */
export interface PeerNames {
  /** The name to send. */
  readonly sni?: string | undefined;
  /** The name that the server must have. */
  readonly san?: string | undefined;
  /** The protocols to offer, with commas between. */
  readonly alpn?: string | undefined;
}

type ContextCache = { built?: Readonly<{ from: Credentials; context: SecureContext }> };

const NO_DEMANDS: Validation = Object.freeze({
  trusted: undefined,
  crls: [],
  names: [],
  certificatePins: [],
  publicKeyPins: [],
  acceptUntrusted: false,
});

/** The client's side of TLS. Its credentials may change, and each handshake takes those of the moment. */
export class TlsClient {
  constructor(
    private readonly settings: ClientSettings,
    private readonly currentCredentials: () => Credentials | undefined,
    private readonly names?: PeerNames,
    private readonly cache: ContextCache = {},
  ) {}

  withNames(names: PeerNames): TlsClient {
    return new TlsClient(this.settings, this.currentCredentials, names, this.cache);
  }

  /**
   * Resolves once the server has passed every check, and before any data is sent. `protocol`, which may be a list
   * with commas, is offered by ALPN if the settings list none. Destroying `socket` ends the handshake, and the caller
   * does so after a failure. No session is ever resumed, so each connection is verified on its own.
   */
  async handshake(socket: Socket, protocol: string | undefined): Promise<TLSSocket> {
    const credentials = this.currentCredentials();
    if (credentials === undefined) throw new Error("TLS error: Secret is not supplied by SDS");
    const alpn = this.names?.alpn?.split(",") ?? this.settings.alpn;
    const sni = this.names?.sni ?? this.settings.sni;
    const offered = alpn.length > 0 || protocol === undefined ? [...alpn] : protocol.split(",");
    const secured = loadTls().connect({
      socket,
      secureContext: this.contextFor(credentials),
      servername: sni,
      ALPNProtocols: offered.length > 0 ? offered : undefined,
      // Node's rules are the web's. `peerProblem` applies Envoy's.
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    await new Promise<void>((resolve, reject) => {
      secured.once("secureConnect", resolve);
      secured.on("error", (error) => reject(new Error(`TLS error: ${reasonOf(error)}`)));
      secured.once("close", () => reject(new Error("TLS error: closed during the handshake")));
    });
    const validation = this.demands(credentials.validation, sni);
    if (validation === undefined || validation.acceptUntrusted) return secured;
    const chainError = secured.authorized ? undefined : String(secured.authorizationError);
    const raw: Buffer | undefined = secured.getPeerCertificate()?.raw;
    const problem = peerProblem({ chainError, certificate: raw && new X509Certificate(raw) }, validation);
    if (problem !== undefined) throw new Error(`TLS error: ${problem}`);
    return secured;
  }

  private demands(configured: Validation | undefined, sni: string | undefined): Validation | undefined {
    const san = this.names?.san;
    const wanted = san ?? (this.settings.checksSni ? sni : undefined);
    if (wanted === undefined) return configured;
    const validation = configured ?? NO_DEMANDS;
    const matches: NameMatcher = ({ type, value }) =>
      type === "DNS" ? coversHost(value, wanted) : type !== "OTHER_NAME" && value === san;
    // A name proves nothing unless a CA or a pin vouches for the certificate, so with neither no chain will do.
    const pinned = validation.certificatePins.length + validation.publicKeyPins.length > 0;
    return { ...validation, trusted: validation.trusted ?? (pinned ? undefined : []), names: [matches] };
  }

  /** Built on first use, because most clusters of a large mesh may never get a request. */
  private contextFor(from: Credentials): SecureContext {
    if (this.cache.built?.from !== from) {
      // A second handshake would not go through the checks that follow the first.
      const options = { ...this.settings.parameters, secureOptions: constants.SSL_OP_NO_RENEGOTIATION };
      this.cache.built = { from, context: createContext(options, from.identities, from.validation) };
    }
    return this.cache.built.context;
  }
}
