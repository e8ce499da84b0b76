import { constants, type X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { SecureContext, TLSSocket } from "node:tls";
import type { CertificateInfo, TlsInfo } from "../http/tls-info.ts";
import { describeCertificate } from "./certificate-info.ts";
import { type ClientHello, ClientHelloReader } from "./client-hello.ts";
import { peek } from "./peek.ts";
import { checksPeers, peerProblem } from "./peer-check.ts";
import { createContext, loadTls } from "./secure-context.ts";
import { type Candidates, ServerCertificates } from "./server-certificates.ts";
import type { Credentials, TlsParameters, Validation } from "./settings.ts";

export interface ServerSettings {
  readonly parameters: TlsParameters;
  /** In order of preference. */
  readonly alpn: readonly string[];
  readonly requiresCertificate: boolean;
  /** How long a session can be resumed. 0 is never. */
  readonly sessionSeconds: number;
  /** Whether a name that no certificate covers may get another certificate than the first. */
  readonly scansOnMismatch: boolean;
  readonly prefersClientCiphers: boolean;
}

const MOST_HELLO_BYTES = 128 * 1024;

type Done = (secured: Socket, info: TlsInfo) => void;

/** What `tls.Server` does to its sockets. It cannot be used, as it fails a handshake with no protocol in common. */
type ServerSocket = TLSSocket & {
  readonly _handle: { verifyError(): { code: string } | null };
  _releaseControl(): void;
};

/** Each context has ticket keys of its own, so no session outlives the credentials that let its client in. */
interface Prepared {
  readonly from: Credentials;
  readonly certificates: ServerCertificates;
  readonly contexts: Map<Candidates, SecureContext>;
}

/** The server's side of TLS. Its credentials may change, and each handshake takes those of the moment. */
export class TlsServer {
  private prepared: Prepared | undefined = undefined;

  constructor(
    private readonly settings: ServerSettings,
    private readonly currentCredentials: () => Credentials | undefined,
  ) {}

  /**
   * Calls back once the client has passed every check. Otherwise `socket` is destroyed. Destroying it also ends the
   * handshake, and either socket closes when the other does.
   */
  accept(socket: Socket, done: Done): void {
    const reader = new ClientHelloReader();
    const close = (): void => void socket.destroy();
    socket.on("error", close);
    peek<ClientHello | "invalid">(
      socket,
      (seen) => (seen.length > MOST_HELLO_BYTES ? "invalid" : reader.read(seen)),
      (hello) => {
        const credentials = this.currentCredentials();
        try {
          // The name may go into headers and logs.
          if (hello === "invalid" || /[^!-~]/.test(hello.serverName ?? "") || credentials === undefined) close();
          else this.handshake(socket, hello, credentials, done);
        } catch {
          close();
        }
      },
    );
  }

  private handshake(socket: Socket, hello: ClientHello, credentials: Credentials, done: Done): void {
    const { serverName, applicationProtocols: protocols } = hello;
    const { validation } = credentials;
    const required = this.settings.requiresCertificate || namesItsPeers(validation);
    const alpn = this.settings.alpn.find((protocol) => protocols.includes(protocol));
    const secured = new (loadTls().TLSSocket)(socket, {
      isServer: true,
      secureContext: this.contextFor(credentials, serverName),
      ALPNProtocols: alpn === undefined ? undefined : [alpn],
      requestCert: required || checksPeers(validation),
      // This only makes OpenSSL insist on some certificate. It is judged below.
      rejectUnauthorized: required,
    }) as ServerSocket;
    const close = (): void => void secured.destroy();
    secured._releaseControl();
    secured.on("error", close).on("end", close);
    secured.once("secure", () => {
      if (secured.destroyed) return;
      const certificate = secured.getPeerX509Certificate();
      const validated =
        checksPeers(validation) &&
        peerProblem({ certificate, chainError: secured._handle.verifyError()?.code }, validation) === undefined;
      const tolerated = certificate ? !checksPeers(validation) || validation.acceptUntrusted : !required;
      if (!validated && !tolerated) close();
      else done(secured.off("end", close), new Handshake(secured, alpn, serverName, certificate, validated));
    });
  }

  private contextFor(from: Credentials, serverName: string | undefined): SecureContext {
    const { parameters, scansOnMismatch, sessionSeconds, prefersClientCiphers } = this.settings;
    if (this.prepared?.from !== from) {
      const certificates = new ServerCertificates(from.identities, scansOnMismatch);
      this.prepared = { from, certificates, contexts: new Map() };
    }
    const { certificates, contexts } = this.prepared;
    const candidates = certificates.select(serverName);
    let context = contexts.get(candidates);
    if (context === undefined) {
      const options = {
        ...parameters,
        honorCipherOrder: !prefersClientCiphers,
        secureOptions: constants.SSL_OP_NO_RENEGOTIATION | (sessionSeconds === 0 ? constants.SSL_OP_NO_TICKET : 0),
        sessionIdContext: "nuncio",
        sessionTimeout: sessionSeconds,
      };
      context = createContext(options, candidates, from.validation);
      contexts.set(candidates, context);
    }
    return context;
  }
}

/** As in Envoy, a name or a pin demands a certificate, even without `require_client_certificate`. */
function namesItsPeers(validation: Validation | undefined): boolean {
  if (validation === undefined || validation.acceptUntrusted) return false;
  return validation.names.length + validation.certificatePins.length + validation.publicKeyPins.length > 0;
}

/** Certificates are described only if something reads them, and then once. */
class Handshake implements TlsInfo {
  readonly version: string;
  readonly cipher: string;
  private readonly localCertificate: X509Certificate | undefined;
  private localInfo: CertificateInfo | undefined = undefined;
  private peerInfo: CertificateInfo | undefined = undefined;

  constructor(
    socket: TLSSocket,
    readonly alpn: string | undefined,
    readonly serverName: string | undefined,
    private readonly peerCertificate: X509Certificate | undefined,
    readonly peerValidated: boolean,
  ) {
    this.version = socket.getProtocol() ?? "";
    this.cipher = socket.getCipher().name;
    this.localCertificate = socket.getX509Certificate();
  }

  get local(): CertificateInfo | undefined {
    this.localInfo ??= this.localCertificate && describeCertificate(this.localCertificate);
    return this.localInfo;
  }

  get peer(): CertificateInfo | undefined {
    this.peerInfo ??= this.peerCertificate && describeCertificate(this.peerCertificate);
    return this.peerInfo;
  }
}
