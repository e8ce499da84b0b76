import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { SecureContext, TLSSocket } from "node:tls";
import { peerProblem } from "./peer-check.ts";
import { createContext, loadTls, reasonOf } from "./secure-context.ts";
import type { Credentials, TlsParameters } from "./settings.ts";

export interface ClientSettings {
  readonly parameters: TlsParameters;
  readonly sni: string | undefined;
  readonly alpn: readonly string[];
}

/** The client's side of TLS. Its credentials may change, and each handshake takes those of the moment. */
export class TlsClient {
  private built: Readonly<{ from: Credentials; context: SecureContext }> | undefined = undefined;

  constructor(
    private readonly settings: ClientSettings,
    private readonly currentCredentials: () => Credentials | undefined,
  ) {}

  /**
   * Resolves once the server has passed every check, and before any data is sent. `protocol` is offered by ALPN if
   * the settings list none. Destroying `socket` ends the handshake, and the caller does so after a failure.
   */
  async handshake(socket: Socket, protocol: string | undefined): Promise<TLSSocket> {
    const credentials = this.currentCredentials();
    if (credentials === undefined) throw new Error("TLS error: Secret is not supplied by SDS");
    const { sni, alpn } = this.settings;
    const offered = alpn.length > 0 || protocol === undefined ? [...alpn] : [protocol];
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
    const { validation } = credentials;
    if (validation === undefined || validation.acceptUntrusted) return secured;
    const chainError = secured.authorized ? undefined : String(secured.authorizationError);
    const raw: Buffer | undefined = secured.getPeerCertificate()?.raw;
    const problem = peerProblem({ chainError, certificate: raw && new X509Certificate(raw) }, validation);
    if (problem !== undefined) throw new Error(`TLS error: ${problem}`);
    return secured;
  }

  /** Built on first use, because most clusters of a large mesh may never get a request. */
  private contextFor(from: Credentials): SecureContext {
    if (this.built?.from !== from) {
      this.built = { from, context: createContext(this.settings.parameters, from.identities, from.validation) };
    }
    return this.built.context;
  }
}
