import type { RequestHead } from "../../http/head.ts";
import { LocalReply } from "../../http/local-reply.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import { defineFilter, type FilterContext, type FilterHooks, type Outcome } from "../../registry/filter.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { requestRealm } from "../auth/challenge.ts";
import { FAILURES } from "./failure.ts";
import { headersWrittenBy, type Provider, parseProvider } from "./provider.ts";
import { parseRequirement, type Requirement } from "./requirement.ts";
import { parseRuleMatch } from "./rule-match.ts";
import { SignatureChecker } from "./signature-checker.ts";
import { jwtSupport } from "./support.ts";
import { type Checkers, Verification } from "./verification.ts";

const NAME = "envoy.filters.http.jwt_authn";
const CONFIG = "envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication";

type Rule = Readonly<{ matches(stream: StreamInfo): boolean; requirement: Requirement | undefined }>;

interface JwtConfig {
  readonly providers: readonly Provider[];
  /** The headers that upstreams trust to come from a verified token. */
  readonly reservedHeaders: ReadonlySet<string>;
  readonly rules: readonly Rule[];
  readonly named: ReadonlyMap<string, Requirement>;
  readonly byState: Readonly<{ key: string; requirements: ReadonlyMap<string, Requirement> }> | undefined;
  readonly bypassesPreflight: boolean;
  readonly stripsFailure: boolean;
}

/** Without a name, the route needs no token. */
type RouteRequirement = Readonly<{ name: string | undefined }>;

function parseConfig(proto: Message<typeof CONFIG>, at: FieldPath): JwtConfig {
  const providers = new Map<string, Provider>();
  for (const [name, provider] of proto.providers ?? []) {
    providers.set(name, parseProvider(name, provider, at.field("providers").key(name)));
  }
  const parseMap = (map: typeof proto.requirement_map, here: FieldPath): Map<string, Requirement> =>
    new Map([...(map ?? [])].map(([key, value]) => [key, parseRequirement(value, here.key(key), providers)]));
  const named = parseMap(proto.requirement_map, at.field("requirement_map"));
  const rules = at.each("rules", proto.rules, ({ match = {}, requires, requirement_name: name }, here): Rule => {
    const matches = parseRuleMatch(match, here.field("match"));
    if (name === undefined) {
      return { matches, requirement: requires && parseRequirement(requires, here.field("requires"), providers) };
    }
    if (!named.has(name)) throw here.field("requirement_name").error(`"${name}" is not in requirement_map`);
    return { matches, requirement: named.get(name) };
  });
  const state = proto.filter_state_rules;
  return {
    providers: [...providers.values()],
    reservedHeaders: headersWrittenBy([...providers.values()]),
    rules,
    named,
    byState: state && {
      key: state.name ?? "",
      requirements: parseMap(state.requires, at.field("filter_state_rules.requires")),
    },
    bypassesPreflight: proto.bypass_cors_preflight ?? false,
    stripsFailure: proto.strip_failure_response ?? false,
  };
}

function isPreflight({ method, headers }: RequestHead): boolean {
  return method === "OPTIONS" && Boolean(headers.get("origin") && headers.get("access-control-request-method"));
}

function denial(reason: string): string {
  return `jwt_authn_access_denied{${reason.replace(/\s/g, "_")}}`;
}

class JwtAuthenticator implements FilterHooks {
  constructor(private readonly context: FilterContext<JwtConfig, RouteRequirement, Checkers>) {}

  onRequestHeaders(head: RequestHead): Outcome {
    const outcome = this.authenticate(head);
    return outcome instanceof Promise ? outcome.then((refusal) => this.count(refusal)) : this.count(outcome);
  }

  private count(refusal: LocalReply | undefined): LocalReply | undefined {
    const { stats } = this.context;
    if (stats !== undefined) stats.jwt_authn[refusal === undefined ? "allowed" : "denied"]++;
    return refusal;
  }

  private authenticate(head: RequestHead): LocalReply | undefined | Promise<LocalReply | undefined> {
    const { config, override } = this.context;
    for (const name of config.reservedHeaders) head.headers.delete(name);
    if (config.bypassesPreflight && isPreflight(head)) return;
    if (override === undefined) {
      const requirement = this.findRequirement();
      return requirement && this.enforce(requirement, head);
    }
    if (override.name === undefined) return;
    const requirement = config.named.get(override.name);
    if (requirement !== undefined) return this.enforce(requirement, head);
    const problem = `Wrong requirement_name: ${override.name}. It should be one of [${[...config.named.keys()].sort()}]`;
    return new LocalReply(403, `Failed JWT authentication: ${problem}`, { details: denial(problem) });
  }

  private findRequirement(): Requirement | undefined {
    const { config, stream } = this.context;
    const rule = config.rules.find(({ matches }) => matches(stream));
    if (rule !== undefined || config.byState === undefined) return rule?.requirement;
    const value = stream.filterState.get(config.byState.key);
    return value === undefined ? undefined : config.byState.requirements.get(value);
  }

  private async enforce(requirement: Requirement, head: RequestHead): Promise<LocalReply | undefined> {
    const { config, state, stream, services } = this.context;
    const { path } = head;
    const verification = new Verification(head, state, services.clock.now());
    const failure = await requirement(verification);
    if (verification.metadata.size > 0) {
      stream.metadata.set(NAME, { ...stream.metadata.get(NAME), ...Object.fromEntries(verification.metadata) });
    }
    if (failure === undefined) {
      if (verification.needsRematch) this.context.rematch();
      return undefined;
    }
    const status = failure === FAILURES.audience ? 403 : 401;
    const details = denial(failure.message);
    if (config.stripsFailure) return new LocalReply(status, "", { details });
    const challenge = `Bearer ${requestRealm(head, path)}${failure === FAILURES.missing ? "" : ', error="invalid_token"'}`;
    return new LocalReply(status, failure.message, { headers: [["www-authenticate", challenge]], details });
  }
}

export const jwtAuthnFilter = defineFilter({
  name: NAME,
  runs: ["request"],
  support: jwtSupport,
  config: { type: CONFIG, parse: parseConfig },
  override: {
    type: "envoy.extensions.filters.http.jwt_authn.v3.PerRouteConfig",
    parse: (proto): RouteRequirement => ({ name: proto.requirement_name }),
  },
  setup: ({ providers }, scope): Checkers =>
    new Map(providers.map((provider) => [provider, new SignatureChecker(provider, scope)])),
  create: (context) => new JwtAuthenticator(context),
});
