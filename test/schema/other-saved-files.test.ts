import { readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { explainFile } from "../../src/admin/explain/offline.ts";
import { readQuestion } from "../../src/admin/explain/question.ts";
import { translateBootstrap } from "../../src/client/grpc-bootstrap.ts";
import { declareProtoFile } from "../../src/sdk/proto-declarations.ts";
import { newStateDir } from "../state/rig.ts";
import { listener, routeTable, staticBootstrap } from "../support/config.ts";

const utf16 = (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");

async function saved(name, content) {
  const path = join(dirname(await newStateDir()), name);
  await writeFile(path, content);
  return path;
}

it("reads a gRPC bootstrap in UTF-16, and refuses one in a legacy code page", async () => {
  const xds_servers = [{ server_uri: "127.0.0.1:1", channel_creds: [{ type: "insecure" }] }];
  const text = JSON.stringify({ xds_servers, node: { id: "café" } });
  expect(translateBootstrap(await saved("a.json", utf16(text))).documents[0].value).toEqual({ node: { id: "café" } });
  const legacy = await saved("a.json", Buffer.from(text, "latin1"));
  expect(() => translateBootstrap(legacy)).toThrow("a.json:1: is not UTF-8");
});

it("reads a .proto file in UTF-16", async () => {
  const text = await readFile("examples/filters/refresh-token.proto", "utf8");
  expect(declareProtoFile(await saved("a.proto", utf16(text)))).toContain('"example.RefreshToken"');
});

it("names the field at fault when explain leaves out more than that field", async () => {
  const explained = async (fields) => {
    const bootstrap = staticBootstrap([listener({ routes: routeTable("a", []), ...fields })]);
    return explainFile(await saved("a.json", JSON.stringify(bootstrap)), readQuestion({ url: "http://a/" }));
  };
  await expect(explained({ port: "N/A" })).rejects.toThrow(/as a whole: address: .* \(at port_value\)/);
  const { left_out } = await explained({ manager: { stat_prefix: undefined } });
  expect(left_out).toEqual([expect.stringContaining("must not be empty (at stat_prefix)")]);
});
