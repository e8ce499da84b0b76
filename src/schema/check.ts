import protobuf from "protobufjs/minimal.js";
import {
  type FieldDescriptor,
  type Fields,
  fieldNamed,
  isSet,
  type MessageDescriptor,
  UNKNOWN_FIELDS,
} from "./descriptor.ts";
import type { FieldPath } from "./field-path.ts";
import type { Duration } from "./message.ts";
import type { Steps } from "./steps.ts";

/** The longest duration that Envoy takes: what fits in 64 bits as nanoseconds. */
const MAX_DURATION_SECONDS = 9_223_372_035;

/**
 * How the fields beneath a point are classified: by the support tables; by the tables where they have an entry,
 * since a plug-in reads the rest itself; or not at all.
 */
type Scope = "built-in" | "plug-in" | "inert";

/** gRPC's control planes name a certificate provider in place of its mandatory fields, so its parser checks them. */
const COMBINED_VALIDATION =
  "envoy.extensions.transport_sockets.tls.v3.CommonTlsContext.CombinedCertificateValidationContext";

/** Where a walk puts the checks of the messages in lists, if it is not to make them at once. */
type Backlog = (() => void)[] | undefined;

/** As `checkMessage`, with a pause after each message in a list. */
export function* checkInSteps(type: MessageDescriptor, message: unknown, at: FieldPath): Steps<void> {
  const backlog: Backlog = [];
  checkMessage(type, message, at, "built-in", true, backlog);
  for (const check of backlog) {
    check();
    yield;
  }
}

/** Enforces the schema's validation rules and the three classes of config, in one walk. */
export function checkMessage(
  type: MessageDescriptor,
  message: unknown,
  at: FieldPath,
  outerScope: Scope = "built-in",
  validates = true,
  backlog?: Backlog,
): void {
  if (type.wellKnown) {
    if (type.wellKnown.kind === "duration") checkDuration(message as Duration, at);
    return;
  }
  const fields = message as Fields;
  const scope = type.fromPlugin && outerScope === "built-in" ? "plug-in" : outerScope;
  if (scope !== "inert") refuseUnknownFields(type, fields, at);
  for (const name of Object.keys(fields)) {
    const field = fieldNamed(type, name);
    const value = fields[name];
    if (!isSet(field, value)) continue;
    const here = at.field(name);
    checkField(field, value, here, classify(type, name, here, scope), validates, backlog);
  }
  if (validates && type.name !== COMBINED_VALIDATION) checkPresence(type, fields, at);
}

export function refuseUnknownFields(type: MessageDescriptor, fields: Fields, at: FieldPath): void {
  const bytes = fields[UNKNOWN_FIELDS]?.[0];
  if (bytes) throw at.error(`unknown field number ${protobuf.Reader.create(bytes).tag() >>> 3} of ${type.name}`);
}

/** Gives the scope beneath the field, or throws if the field is refused. */
function classify(type: MessageDescriptor, name: string, at: FieldPath, scope: Scope): Scope {
  if (scope === "inert") return scope;
  const support = at.support.of(type.name);
  if (!support) {
    if (scope === "plug-in" || type.name.startsWith("google.protobuf.")) return scope;
    throw at.unsupported("this field");
  }
  const reason = support.inert.get(name);
  if (reason !== undefined) {
    at.inert(reason);
    return "inert";
  }
  if (support.implemented === "all" || support.implemented.has(name)) return scope;
  throw at.unsupported("this field", support.advice.get(name));
}

function checkField(
  field: FieldDescriptor,
  value: unknown,
  at: FieldPath,
  scope: Scope,
  validates: boolean,
  backlog: Backlog,
): void {
  const rules = validates ? field.rules : undefined;
  if (field.mapKey) {
    refuse(rules?.collection?.(value), at);
    for (const [key, item] of value as ReadonlyMap<string, unknown>) {
      const here = at.key(key);
      const problem = rules?.key?.(field.mapKey === "string" || field.mapKey === "bool" ? key : BigInt(key));
      refuse(problem && `the key ${problem}`, here);
      checkValue(field, item, here, scope, validates, backlog);
    }
  } else if (field.repeated) {
    refuse(rules?.collection?.(value), at);
    let i = 0;
    for (const item of value as readonly unknown[]) {
      const here = at.index(i++);
      if (backlog && field.kind === "message")
        backlog.push(() => checkValue(field, item, here, scope, validates, backlog));
      else checkValue(field, item, here, scope, validates, backlog);
    }
  } else {
    checkValue(field, value, at, scope, validates, backlog);
  }
}

function checkValue(
  field: FieldDescriptor,
  value: unknown,
  at: FieldPath,
  scope: Scope,
  validates: boolean,
  backlog: Backlog,
): void {
  if (field.enum && !field.enum.numbers.has(value as string)) {
    throw at.error(`${value} is not a value of ${field.typeName}`);
  }
  if (validates) refuse(field.rules?.value?.(value), at);
  if (field.kind === "message") {
    checkMessage(at.schema.describe(field.typeName), value, at, scope, validates && !field.rules?.skip, backlog);
  }
}

function checkPresence(type: MessageDescriptor, fields: Fields, at: FieldPath): void {
  for (const { name, problem } of type.mandatory) {
    if (!isSet(fieldNamed(type, name), fields[name])) throw at.field(name).error(problem);
  }
  for (const members of type.requiredOneofs) {
    if (members.some((name) => fields[name] !== undefined)) continue;
    throw members.length === 1
      ? at.field(members.join()).error("is required")
      : at.error(`one of ${members.join(", ")} is required`);
  }
}

/** Envoy holds every duration to these limits, whatever the field's own rules. */
function checkDuration({ seconds, nanos }: Duration, at: FieldPath): void {
  if (seconds < 0 || nanos < 0) throw at.error("must not be negative");
  if (seconds > MAX_DURATION_SECONDS) throw at.error(`must be at most ${MAX_DURATION_SECONDS}s`);
  if (nanos > 999_999_999) throw at.field("nanos").error("must be at most 999999999");
}

function refuse(problem: string | undefined, at: FieldPath): void {
  if (problem) throw at.error(problem);
}
