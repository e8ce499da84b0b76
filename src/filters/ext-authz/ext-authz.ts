import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { ClusterCallError } from "../../registry/cluster-call.ts";
import { defineFilter, type FilterContext, type FilterHooks, type Outcome } from "../../registry/filter.ts";
import { GrpcCallError } from "../../registry/grpc-call.ts";
import { messageOf } from "../../telemetry/logger.ts";
import type { FilterStats } from "../../telemetry/stats/filter-stats.ts";
import { InvalidHeaderError } from "../service-headers.ts";
import { type Check, type Decision, type HeaderEdit, NO_ANSWER, type Permission, type Refusal } from "./decision.ts";
import { editHeaders, editRequest } from "./edits.ts";
import {
  type AuthOverride,
  type AuthSettings,
  type BodySettings,
  EXT_AUTHZ,
  EXT_AUTHZ_PER_ROUTE,
  parseAuthOverride,
  parseAuthSettings,
  support,
} from "./settings.ts";

const NAME = "envoy.filters.http.ext_authz";
const TOO_LARGE = new LocalReply(413, "Payload Too Large", { details: "request_payload_too_large" });
const INVALID = new LocalReply(500, "", { details: "ext_authz_invalid", flag: "UAEX" });

/** A tunnel's bytes come only after the response. */
function opensTunnel({ method, headers }: RequestHead): boolean {
  return method === "CONNECT" || (headers.has("upgrade") && /\bupgrade\b/i.test(headers.get("connection") ?? ""));
}

/** All that `failure_mode_allow` covers. A client must not get in by a request that cannot be put to the service. */
function isOutage(error: unknown): boolean {
  const cause = error instanceof GrpcCallError ? (error.cause ?? error) : error;
  return cause instanceof ClusterCallError ? cause.reason !== "too-large" : cause instanceof GrpcCallError;
}

class Authorizer implements FilterHooks {
  requestBodyPrefix: number | undefined = undefined;
  private wantedBody: BodySettings | undefined = undefined;
  private responseEdits: readonly HeaderEdit[] = [];

  constructor(private readonly context: FilterContext<AuthSettings, AuthOverride>) {}

  onRequestHeaders(head: RequestHead, end: boolean): Outcome {
    const { config, override, services, stream, route } = this.context;
    // As in Envoy, a request with no route goes unchecked to its 404.
    if (route === undefined || override?.disabled) return undefined;
    if (!config.enabled(services) || config.enabledFor?.(stream.metadata) === false) {
      const { key, fallback } = config.denyWhenDisabled;
      return (services.runtimeValues.flag(key) ?? fallback) ? this.refuse(NO_ANSWER) : undefined;
    }
    const body = override?.body ?? config.body;
    if (!body || end || opensTunnel(head)) return this.check(head, undefined);
    this.wantedBody = body;
    // One byte more tells a body that fits exactly from one that was cut.
    this.requestBodyPrefix = body.maxBytes + 1;
    return undefined;
  }

  onRequestPrefix(start: Buffer, head: RequestHead): Outcome {
    const { maxBytes, allowPartial } = this.wantedBody as BodySettings;
    const partial = start.length > maxBytes;
    if (partial && !allowPartial) return TOO_LARGE;
    return this.check(head, { bytes: start.subarray(0, maxBytes), partial });
  }

  onResponseHeaders({ headers }: ResponseHead): void {
    for (const edit of this.responseEdits) editHeaders(headers, edit);
  }

  private async check(head: RequestHead, body: Check["body"]): Promise<LocalReply | undefined> {
    const { context } = this;
    const { config, overrides, stream } = context;
    const service = overrides.findLast((level) => level.service)?.service ?? config.service;
    const contextExtensions = new Map(overrides.flatMap((level) => [...(level.contextExtensions ?? [])]));
    const startedMs = stream.elapsedMs();
    let decision: Decision = NO_ANSWER;
    try {
      decision = await service(context, { head, stream, body, contextExtensions, disclosure: config.disclosure });
    } catch (error) {
      if (error instanceof InvalidHeaderError) return INVALID;
      context.services.log.debug(`filter "${context.name}" got no decision: ${messageOf(error)}`);
      if (!isOutage(error)) {
        this.count("error");
        return this.refuse(NO_ANSWER);
      }
    }
    this.count(decision.kind === "allow" ? "ok" : decision.kind === "deny" ? "denied" : "error");
    if (config.takesMetadata && Object.keys(decision.metadata ?? {}).length > 0) {
      const timing = decision.kind === "allow" && { ext_authz_duration: Math.floor(stream.elapsedMs() - startedMs) };
      stream.metadata.set(NAME, { ...stream.metadata.get(NAME), ...decision.metadata, ...timing });
    }
    if (decision.kind === "allow") return this.admit(head, decision);
    if (decision.kind === "deny" || !config.allowOnFailure) return this.refuse(decision);
    this.count("failure_mode_allowed");
    if (config.markFailure) head.headers.set("x-envoy-auth-failure-mode-allowed", "true");
    return undefined;
  }

  private count(event: keyof FilterStats["ext_authz"]): void {
    const { stats } = this.context;
    if (stats !== undefined) stats.ext_authz[event]++;
  }

  private admit(head: RequestHead, permission: Permission): LocalReply | undefined {
    const { config } = this.context;
    try {
      editRequest(head, permission, config.mayChange);
    } catch (error) {
      if (error instanceof InvalidHeaderError) return INVALID;
      throw error;
    }
    const { requestEdits, requestRemovals, queryToSet, queryToRemove, responseEdits } = permission;
    this.responseEdits = responseEdits;
    const edited = [requestEdits, requestRemovals, queryToSet, queryToRemove].some((list) => list.length > 0);
    if (edited && config.rematches) this.context.rematch();
    return undefined;
  }

  private refuse({ kind, status, headers, body }: Refusal): LocalReply {
    const { failureStatus, maxDenialBytes } = this.context.config;
    const denied = kind === "deny";
    return new LocalReply(status ?? (denied ? 403 : failureStatus), body.subarray(0, maxDenialBytes), {
      headers,
      details: denied ? "ext_authz_denied" : "ext_authz_error",
      flag: "UAEX",
    });
  }
}

export const extAuthzFilter = defineFilter({
  name: NAME,
  runs: ["request"],
  support,
  config: { type: EXT_AUTHZ, parse: parseAuthSettings },
  override: { type: EXT_AUTHZ_PER_ROUTE, parse: parseAuthOverride },
  create: (context) => new Authorizer(context),
});
