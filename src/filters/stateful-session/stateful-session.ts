import { formatAddress } from "../../http/address.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../../registry/filter.ts";
import { parseHeaderName } from "../../resources/header-edits.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseCookieState } from "./cookie-state.ts";
import { envelopeState, headerState } from "./header-state.ts";
import type { Session, SessionState } from "./session-state.ts";

const CONFIG = "envoy.extensions.filters.http.stateful_session.v3.StatefulSession";
const PER_ROUTE = `${CONFIG}PerRoute` as const;
const COOKIE = "envoy.extensions.http.stateful_session.cookie.v3.CookieBasedSessionState";
const HEADER = "envoy.extensions.http.stateful_session.header.v3.HeaderBasedSessionState";
const ENVELOPE = "envoy.extensions.http.stateful_session.envelope.v3.EnvelopeSessionState";

const support: SupportTable = {
  [CONFIG]: {
    implemented: ["session_state", "strict", "status_on_strict_destination_not_found"],
    inert: { stat_prefix: "Nuncio does not keep these stats" },
  },
  [PER_ROUTE]: { implemented: ["disabled", "stateful_session"] },
  [COOKIE]: { implemented: ["cookie"] },
  [HEADER]: { implemented: ["name"] },
  [ENVELOPE]: { implemented: ["header"] },
  [`${ENVELOPE}.Header` as const]: { implemented: ["name"] },
  "envoy.type.http.v3.Cookie": { implemented: ["name", "ttl", "path", "attributes"] },
  "envoy.type.http.v3.CookieAttribute": { implemented: ["name", "value"] },
};

interface SessionConfig {
  /** Without one the filter does nothing. */
  readonly state: SessionState | undefined;
  readonly strict: boolean;
  readonly missingStatus: number;
}

/** Envoy finds a session state by its name, and not by its type. */
function parseState(
  { name, typed_config: config }: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  stateAt: FieldPath,
): SessionState {
  const at = stateAt.field("typed_config");
  if (config === undefined) throw at.error("is required");
  switch (name) {
    case "envoy.http.stateful_session.cookie":
      return parseCookieState(at.unpack(config, COOKIE).cookie ?? {}, at.field("cookie"));
    case "envoy.http.stateful_session.header":
      return headerState(parseHeaderName(at.unpack(config, HEADER).name ?? "", at.field("name")));
    case "envoy.http.stateful_session.envelope":
      return envelopeState(parseHeaderName(at.unpack(config, ENVELOPE).header?.name ?? "", at.field("header.name")));
    default:
      throw stateAt.field("name").unsupported(`the session state "${name}"`);
  }
}

function parseConfig(proto: Message<typeof CONFIG>, at: FieldPath): SessionConfig {
  const state = proto.session_state;
  const missingStatus = proto.status_on_strict_destination_not_found || 503;
  if (missingStatus < 200 || missingStatus > 599) {
    throw at.field("status_on_strict_destination_not_found").error("must be from 200 to 599");
  }
  return {
    state: state && parseState(state, at.field("session_state")),
    strict: proto.strict ?? false,
    missingStatus,
  };
}

class StickySession implements FilterHooks {
  private session: Session | undefined = undefined;

  constructor(private readonly context: FilterContext<SessionConfig, SessionConfig>) {}

  onRequestHeaders(head: RequestHead): void {
    const { config, override, stream, services } = this.context;
    const { state, strict, missingStatus } = override ?? config;
    this.session = state?.(head, services.clock.now());
    const address = this.session?.address;
    if (address !== undefined) stream.hostOverride = { address, strict, missingStatus };
  }

  onResponseHeaders({ headers }: ResponseHead): void {
    const { stream, services } = this.context;
    if (stream.upstreamHost) this.session?.record(formatAddress(stream.upstreamHost), headers, services.clock.now());
  }
}

export const statefulSessionFilter = defineFilter({
  name: "envoy.filters.http.stateful_session",
  runs: ["request"],
  support,
  config: { type: CONFIG, parse: parseConfig },
  override: {
    type: PER_ROUTE,
    parse: (proto, at) => parseConfig(proto.stateful_session ?? {}, at.field("stateful_session")),
  },
  create: (context) => new StickySession(context),
});
