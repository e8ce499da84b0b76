import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { FAILURES, type Failure } from "./failure.ts";
import { inCheckingOrder } from "./places.ts";
import { audienceSet, headersWrittenBy, type Provider } from "./provider.ts";
import type { Search, Verification } from "./verification.ts";

type RequirementProto = Message<"envoy.extensions.filters.http.jwt_authn.v3.JwtRequirement">;
type Providers = ReadonlyMap<string, Provider>;

/** Resolves to undefined if the request meets it. */
export type Requirement = (verification: Verification) => Promise<Failure | undefined>;

export function parseRequirement(proto: RequirementProto, at: FieldPath, providers: Providers): Requirement {
  const { provider_name: name, provider_and_audiences: narrowed, requires_any: any, requires_all: all } = proto;
  if (name !== undefined) return fromProvider(name, [], at, providers);
  if (narrowed !== undefined) {
    const here = at.field("provider_and_audiences");
    return fromProvider(narrowed.provider_name ?? "", narrowed.audiences ?? [], here, providers);
  }
  if (any !== undefined) return parseAny(any.requirements ?? [], at.field("requires_any"), providers);
  if (all !== undefined) {
    const parse = (part: RequirementProto, here: FieldPath): Requirement => parseRequirement(part, here, providers);
    return allOf(at.field("requires_all").each("requirements", all.requirements, parse));
  }
  return isExcuse(proto) ? excusing([proto], fromAnyProvider([...providers.values()])) : allOf([]);
}

function fromProvider(name: string, audiences: readonly string[], at: FieldPath, providers: Providers): Requirement {
  const provider = providers.get(name);
  if (provider === undefined) throw at.field("provider_name").error(`"${name}" is not among the providers`);
  const search: Search = {
    places: provider.places,
    clears: headersWrittenBy([provider]),
    providerOf: (issuer) => (provider.issuer === "" || provider.issuer === issuer ? provider : undefined),
    provider,
    audiences: audiences.length > 0 ? audienceSet(audiences) : undefined,
    exhaustive: false,
  };
  return (verification) => verification.check(search);
}

/** A token's issuer chooses its provider. One that names no issuer takes those that are left. */
function fromAnyProvider(providers: readonly Provider[]): Requirement {
  const search: Search = {
    places: inCheckingOrder(providers.flatMap(({ places }) => places)),
    clears: headersWrittenBy(providers),
    providerOf(issuer, { id }) {
      const here = providers.filter(({ places }) => places.some((place) => place.id === id));
      if (!here.some((each) => each.issuer === issuer || each.issuer === "")) return undefined;
      const named = (each: Provider): boolean => each.issuer === issuer;
      return here.find(named) ?? providers.find(named) ?? here.find((each) => each.issuer === "");
    },
    exhaustive: true,
  };
  return (verification) => verification.check(search);
}

function isExcuse(proto: RequirementProto): boolean {
  return proto.allow_missing !== undefined || proto.allow_missing_or_failed !== undefined;
}

function excusing(excuses: readonly RequirementProto[], requirement: Requirement): Requirement {
  if (excuses.length === 0) return requirement;
  const excusesAll = excuses.some((excuse) => excuse.allow_missing_or_failed !== undefined);
  return async (verification) => {
    const failure = await requirement(verification);
    return excusesAll || failure === FAILURES.missing ? undefined : failure;
  };
}

/** In a list, `allow_missing` and `allow_missing_or_failed` speak of the other entries alone. */
function parseAny(protos: readonly RequirementProto[], at: FieldPath, providers: Providers): Requirement {
  const options = at
    .each("requirements", protos, (proto, here) => (isExcuse(proto) ? [] : parseRequirement(proto, here, providers)))
    .flat();
  const requirement = options.length > 0 ? anyOf(options) : fromAnyProvider([...providers.values()]);
  return excusing(protos.filter(isExcuse), requirement);
}

/** Reports the most telling failure: a bad token before a stranger's, and that before none. */
function anyOf(options: readonly Requirement[]): Requirement {
  return async (verification) => {
    let worst = FAILURES.missing;
    for (const option of options) {
      const failure = await option(verification);
      if (failure === undefined) return undefined;
      const telling = failure !== FAILURES.missing && failure !== FAILURES.unknownIssuer;
      if (telling || worst === FAILURES.missing) worst = failure;
    }
    return worst;
  };
}

function allOf(parts: readonly Requirement[]): Requirement {
  return async (verification) => {
    for (const part of parts) {
      const failure = await part(verification);
      if (failure !== undefined) return failure;
    }
    return undefined;
  };
}
