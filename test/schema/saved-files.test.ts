import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { listResourceFiles, ResourceFolder } from "../../src/control-plane/resource-folder.ts";
import { systemClock } from "../../src/http/clock.ts";
import { BOOTSTRAP } from "../../src/resources/bootstrap.ts";
import { ConfigReader } from "../../src/runtime/config-reader.ts";
import { loadBootstrap } from "../../src/runtime/load-bootstrap.ts";
import { readConfigFile } from "../../src/schema/config-file.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import { recordingLog } from "../support/proxy.ts";

const reader = new ConfigReader({ clock: systemClock, random: Math.random, log: recordingLog() }, {});

const LISTENER = `
    name: café
    address: { socket_address: { address: 127.0.0.1, port_value: 10000 } }
    filter_chains:
    - filters:
      - name: http
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: web
          route_config:
            virtual_hosts:
            - name: all
              domains: ["*"]
              request_headers_to_add:
              - header: { key: x-a, value: a }
                append_action: ADD_IF_ABSENT
              routes:
              - match: { prefix: /a }
                direct_response: { status: 200 }
              - match: { prefix: /b }
                direct_response: { status: 200 }
              - match: { prefix: /text }
                direct_response:
                  status: 404
                  body:
                    inline_string: |
                      two
                      lines
          http_filters:
          - name: router
            typed_config: { "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router }
`;

const kinds = {
  "a bootstrap": {
    clean: `static_resources:\n  listeners:\n  - ${LISTENER.trimStart()}`,
    async read(path) {
      const document = await readConfigFile(path);
      const { name } = (await loadBootstrap([document], reader)).listeners[0].resource;
      const at = FieldPath.root({ schema: reader.schema, support: reader.support, resource: { kind: "", name } });
      const message = reader.schema.fromJson(BOOTSTRAP, document.value, at);
      return [name, reader.schema.toJson(BOOTSTRAP, message)];
    },
  },
  "a file of resources": {
    clean: `version_info: "1"\nresources:\n  - "@type": type.googleapis.com/envoy.config.listener.v3.Listener${LISTENER}`,
    async read(path) {
      const [{ name, body }] = await new ResourceFolder(reader.schema).read(await listResourceFiles(dirname(path)));
      return [name, reader.schema.toJson("google.protobuf.Any", body)];
    },
  },
};

async function saved(name, content) {
  const folder = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, name), content);
  return join(folder, name);
}

const BOM = "\ufeff";
const json = (yaml) => JSON.stringify(parse(yaml), null, "\t");
const crlf = (text) => text.replaceAll("\n", "\r\n");
const utf16 = (text) => Buffer.from(text, "utf16le");
const camelCase = (yaml) => yaml.replace(/\w+:/g, (key) => key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()));
const DIRECT = "direct_response: { status: 200 }";

const forms = [
  ["a byte order mark", "a.yaml", (yaml) => BOM + yaml],
  ["UTF-16", "a.yaml", (yaml) => utf16(BOM + yaml)],
  ["big-endian UTF-16", "a.yaml", (yaml) => utf16(BOM + yaml).swap16()],
  ["UTF-16 with no mark", "a.yaml", utf16],
  ["CRLF", "a.yaml", crlf],
  ["CR", "a.yaml", (yaml) => yaml.replaceAll("\n", "\r")],
  ["document markers and comments", "a.yml", (yaml) => `# note\n---\n${yaml}...\n`],
  ["an upper-case extension", "A.YAML", (yaml) => `# note\n${yaml}`],
  ["a mixed-case extension", "a.Yml", (yaml) => `# note\n${yaml}`],
  ["JSON", "a.json", json],
  ["JSON with a byte order mark and CRLF", "A.JSON", (yaml) => BOM + crlf(json(yaml))],
  ["JSON in UTF-16", "a.json", (yaml) => utf16(BOM + crlf(json(yaml)))],
  ["JSON under a YAML name", "a.yaml", json],
  ["camelCase", "a.yaml", camelCase],
  ["camelCase JSON", "a.json", (yaml) => json(camelCase(yaml))],
  ["both spellings mixed", "a.yaml", (yaml) => yaml.replace("stat_prefix", "statPrefix")],
  [
    "an anchor",
    "a.yaml",
    (yaml) => yaml.replace(DIRECT, "direct_response: &ok { status: 200 }").replace(DIRECT, "direct_response: *ok"),
  ],
  [
    "a merge key and an ignored home for anchors",
    "a.yaml",
    (yaml) => `!ignore shared: &ok { ${DIRECT} }\n${yaml.replaceAll(DIRECT, "<<: *ok")}`,
  ],
  ["a lower-case enum", "a.yaml", (yaml) => yaml.replace("ADD_IF_ABSENT", "add_if_absent")],
  ["a number in quotes", "a.yaml", (yaml) => yaml.replace("10000", '"10000"')],
  [
    "a single item for a list",
    "a.yaml",
    (yaml) => yaml.replace('["*"]', '"*"').replace("- name: router", "  name: router"),
  ],
  ["a single item for the outer list", "a.yaml", (yaml) => yaml.replace("\n  - ", "\n    ")],
  ["nulls", "a.yaml", (yaml) => yaml.replace("    filter_chains:", "    metadata:\n    listener_filters: ~\n$&")],
  ["a null item", "a.yaml", (yaml) => `${yaml}  -\n`],
];

const HOST_PATH = "filter_chains[0].filters[0].typed_config.route_config.virtual_hosts[0]";

describe.each(Object.entries(kinds))("%s", (_, { clean, read }) => {
  test.each(forms)("with %s reads as the clean file does", async (_, name, save) => {
    const expected = await read(await saved("clean.yaml", clean));
    expect(JSON.stringify(expected)).toMatch(/^\["café".*"two\\nlines\\n"/);
    expect(save(clean)).not.toEqual(clean);
    expect(await read(await saved(name, save(clean)))).toEqual(expected);
  });

  const lineWith = (text, word) => text.split("\n").findIndex((line) => line.includes(word)) + 1;

  test.each([
    ["domains", "domians", `${HOST_PATH}.domians`, "domains"],
    ["append_action", "apendAction", `${HOST_PATH}.request_headers_to_add[0].apendAction`, "append_action"],
    ["ADD_IF_ABSENT", "ADD_IF_ABSNET", `${HOST_PATH}.request_headers_to_add[0].append_action`, "ADD_IF_ABSENT"],
    ["resources:", "resuorces:", "resuorces", "resources"],
  ])("with %s spelled %s gets file, line, path and the nearest name", async (right, wrong, fieldPath, nearest) => {
    const yaml = clean.replace(right, wrong);
    for (const [name, text] of [
      ["a.yaml", yaml],
      ["a.json", json(yaml)],
    ]) {
      const path = await saved(name, utf16(BOM + crlf(text)));
      const { message } = await read(path).catch((error) => error);
      expect(message).toContain(`${path}:${lineWith(text, wrong.replace(":", ""))}: `);
      expect(message).toContain(`${fieldPath}: `);
      expect(message).toMatch(new RegExp(`did you mean "?\\w*${nearest}"?\\?`));
    }
  });

  test.each([
    ["a code fence", "a.yaml", (yaml) => `\`\`\`yaml\n${yaml}\`\`\`\n`, /a\.yaml:1: a Markdown code fence/],
    ["a // comment", "a.json", (yaml) => `// note\n${json(yaml)}`, /a\.json:1: a comment must start with #/],
    ["a no-break space", "a.yaml", (yaml) => yaml.replace(": web", ":\u00a0web"), /a\.yaml:1\d: a no-break space/],
  ])("with %s is refused with the cause", async (_, name, save, message) => {
    await expect(read(await saved(name, save(clean)))).rejects.toThrow(message);
  });

  test("in a legacy code page is refused at the line that is not UTF-8", async () => {
    const path = await saved("a.yaml", Buffer.from(clean, "latin1"));
    await expect(read(path)).rejects.toThrow(`${path}:${lineWith(clean, "café")}: is not UTF-8`);
  });
});
