import { typed } from "../../../test/interop/support/resources.ts";
import { makeAuthority, TLS, tlsCertificate } from "../../../test/support/certificates.ts";
import { type Origin, startOrigin } from "../origin.ts";
import type { Rig } from "../rig.ts";
import type { Contender, Row } from "../row.ts";
import { envoy, type Forwarder, nuncio, traffic } from "../traffic.ts";
import { LARGE_REPLIES, SMALL_REPLIES } from "../workload.ts";
import { nuncioAndEnvoy } from "./requests.ts";

const ENDPOINTS = 1000;

const authority = await makeAuthority("bench");
const certificate = await authority.issue("proxy", { ip: ["127.0.0.1"] });
const transportSocket = {
  name: "envoy.transport_sockets.tls",
  typed_config: typed(`${TLS}.DownstreamTlsContext`, {
    common_tls_context: { tls_certificates: [tlsCertificate(certificate)] },
  }),
};

const wideOrigin = (rig: Rig): Promise<Origin> => startOrigin(rig, ENDPOINTS);

function spread(name: string, forwarder: Forwarder): Contender {
  return traffic(name, forwarder, SMALL_REPLIES, { origin: wideOrigin, warmUpRequests: 20 * ENDPOINTS });
}

export const CONNECTION_ROWS: Row[] = [
  {
    name: "tls",
    title: "HTTP/1.1 over TLS, small replies",
    contenders: nuncioAndEnvoy({ transportSocket }, { ...SMALL_REPLIES, authority: authority.cert }),
    targets: [{ metric: "cpu", of: "Nuncio", to: "Envoy", atMost: 1.5 }],
  },
  {
    name: "tcp",
    title: "TCP proxy, 1 MiB replies",
    contenders: nuncioAndEnvoy({ tcp: true }, LARGE_REPLIES),
    targets: [{ metric: "throughput", of: "Nuncio", to: "Envoy", atLeast: 0.7 }],
  },
  {
    name: "endpoints",
    title: "Many endpoints",
    contenders: [
      spread("Nuncio (1,000)", nuncio({ endpoints: ENDPOINTS })),
      spread("Nuncio (1)", nuncio({ endpoints: 1 })),
      spread("Envoy (1,000)", envoy({ endpoints: ENDPOINTS })),
      spread("Envoy (1)", envoy({ endpoints: 1 })),
    ],
    targets: [
      { metric: "cpu", of: "Nuncio (1,000)", to: "Nuncio (1)", atMost: 1.1 },
      { metric: "cpu", of: "Envoy (1,000)", to: "Envoy (1)" },
    ],
  },
];
