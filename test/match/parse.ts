import { fractionSupport } from "../../src/match/fraction.ts";
import { headerMatcherSupport } from "../../src/match/header-matcher.ts";
import { regexSupport } from "../../src/match/regex.ts";
import { stringMatcherSupport } from "../../src/match/string-matcher.ts";
import { headerEditsSupport } from "../../src/resources/header-edits.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import type { Message, TypeName } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";

const schema = new Schema();
const tables = [fractionSupport, headerMatcherSupport, regexSupport, stringMatcherSupport, headerEditsSupport];
const support = new Support(tables);

export const root = () => FieldPath.root({ schema, support, resource: { kind: "Listener", name: "web" } });

/** The message that a parser would be given for this JSON, after the generic checks. */
export function checked<N extends TypeName>(type: N, json: unknown): Message<N> {
  const message = schema.fromJson(type, json, root());
  root().check(type, message);
  return message;
}

/** Text as it arrives in a header. */
export const wire = (text: string) => Buffer.from(text).toString("latin1");
