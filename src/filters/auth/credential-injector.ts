import type { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { NOT_FIELD_TEXT } from "../../http1/syntax.ts";
import { toWireText } from "../../match/wire-text.ts";
import { defineFilter } from "../../registry/filter.ts";
import { GenericSecret } from "../../resources/generic-secret.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { parseHeaderName } from "./header-name.ts";

const CONFIG = "envoy.extensions.filters.http.credential_injector.v3.CredentialInjector";
const GENERIC = "envoy.extensions.http.injected_credentials.generic.v3.Generic";

interface Injection {
  readonly secret: GenericSecret;
  readonly header: string;
  readonly prefix: string;
  readonly overwrite: boolean;
  readonly optional: boolean;
}

function parseInjection(proto: Message<typeof CONFIG>, at: FieldPath): Injection {
  const here = at.field("credential.typed_config");
  const any = proto.credential?.typed_config;
  if (any === undefined) throw here.error("is required");
  if (here.typeOf(any) !== GENERIC) throw here.unsupported(`the credential type "${here.typeOf(any)}"`);
  const generic = here.unpack(any, GENERIC);
  return {
    secret: new GenericSecret(generic.credential ?? {}, here.field("credential")),
    header: parseHeaderName(generic.header, here.field("header")) ?? "authorization",
    prefix: toWireText(generic.header_value_prefix ?? ""),
    overwrite: proto.overwrite ?? false,
    optional: proto.allow_request_without_credential ?? false,
  };
}

/** A secret that is kept in a file tends to end in a line break. */
function credentialIn(secret: Buffer | undefined): string {
  const text = secret?.toString("latin1") ?? "";
  let end = text.length;
  while (text[end - 1] === "\n" || text[end - 1] === "\r") end--;
  return text.slice(0, end);
}

function inject(
  headers: HeaderMap,
  { secret, header, prefix, overwrite, optional }: Injection,
): LocalReply | undefined {
  if (!overwrite && headers.has(header)) return undefined;
  const credential = credentialIn(secret.value);
  if (credential === "" || NOT_FIELD_TEXT.test(prefix + credential)) {
    if (optional) return undefined;
    return new LocalReply(401, "Failed to inject credential.", { details: "failed_to_inject_credential" });
  }
  headers.set(header, prefix + credential);
  return undefined;
}

export const credentialInjectorFilter = defineFilter({
  name: "envoy.filters.http.credential_injector",
  runs: ["request", "attempt"],
  support: {
    [CONFIG]: { implemented: ["overwrite", "allow_request_without_credential", "credential"] },
    [GENERIC]: { implemented: ["credential", "header", "header_value_prefix"] },
  },
  config: { type: CONFIG, parse: parseInjection },
  secrets: ({ secret }) => [secret],
  create: ({ config }) => ({ onRequestHeaders: ({ headers }) => inject(headers, config) }),
});
