import fc from "fast-check";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { encodeResource } from "../../src/control-plane/served-resource.ts";
import { ConfigError } from "../../src/schema/config-error.ts";
import { parseConfigText } from "../../src/schema/config-file.ts";
import { MalformedMessageError } from "../../src/schema/decode.ts";
import { packResource } from "../../src/xds/response-file.ts";
import { budget, TIME_LIMIT } from "./budget.ts";
import { FEW_BYTES, INTERNAL_ERROR, reader, spliced } from "./config-mutation.ts";
import { clusterSeeds, FILTER_LISTENERS, ROUTES } from "./config-seeds.ts";

// These resources are parsed and never run, as damage could give them any address.

const { schema, parser } = reader;
const SEEDS = [...FILTER_LISTENERS, ROUTES, ...clusterSeeds(1)];
const TYPES = [reader.listenerType, reader.routeTableType, reader.clusterType];
const SYNTAX = fc.constantFrom(
  ..."{}[],:\"'\\#|>?!%@`-\n\t \0\r0é",
  ...["", "", "", ": ", "- ", "&a ", "*a", "<<: ", "!!binary ", "!ignore ", "\n---\n", "%YAML 1.1\n", "null", "1e999"],
  ...["99999999999999999999", "\\ud800", "__proto__", '"__proto__":{},', "\ufeff"],
);

async function expectVerdict(read) {
  try {
    const { type_url, value } = read();
    const type = TYPES.find(({ typeName }) => type_url.endsWith(typeName));
    if (type === undefined) return;
    const message = schema.decode(type.typeName, value);
    // What the admin port does with a resource, accepted or not.
    JSON.stringify(schema.toJson(type.typeName, schema.redact(type.typeName, message)));
    (await parser.parse(type, message)).lifetime?.release();
  } catch (error) {
    expect(error.message).not.toMatch(INTERNAL_ERROR);
    if (!(error instanceof ConfigError || error instanceof MalformedMessageError))
      expect(error.message).toMatch(/^a\.\w+:\d+: /);
  }
}

it.for([
  ["a.yaml", (json) => stringify(json)],
  ["a.json", (json) => JSON.stringify(json, null, 1)],
])("takes a damaged %s or names the line", TIME_LIMIT, async ([label, print]) => {
  const texts = fc.oneof(...SEEDS.map((json) => spliced(Buffer.from(print(json)), SYNTAX)));
  const property = fc.asyncProperty(texts.map(String), (text) =>
    expectVerdict(() => {
      const document = parseConfigText(text, label);
      try {
        return packResource(schema, document.value);
      } catch (error) {
        throw document.explain(error);
      }
    }),
  );
  await fc.assert(property, budget(150));
});

it("takes damaged protobuf or says what is wrong", TIME_LIMIT, async () => {
  const bodies = SEEDS.map((json) => encodeResource(schema, json).body).map(({ type_url, value }) => {
    // Changing a byte in place keeps the lengths around it right, so the damage is met deep inside.
    const changed = fc
      .tuple(fc.noBias(fc.nat(value.length - 1)), fc.nat(255))
      .map(([at, byte]) => Uint8Array.from(value).with(at, byte));
    return fc.oneof(changed, spliced(value, FEW_BYTES)).map((value) => ({ type_url, value }));
  });
  await fc.assert(
    fc.asyncProperty(fc.oneof(...bodies), (body) => expectVerdict(() => body)),
    budget(1000),
  );
});
