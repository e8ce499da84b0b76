import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { startBackend } from "../support/http.ts";
import { bootstrapFor, orders, startControlPlane } from "../undici/rig.ts";
import { node24 } from "./support/node24.ts";

const SCRIPT = fileURLToPath(new URL("fetch-script.ts", import.meta.url));

test.each([
  [Number.parseInt(process.versions.node, 10), () => process.execPath],
  [24, node24],
])("the fetch of Node %i works per call and through the global dispatcher", async (major, binary) => {
  const backend = await startBackend(({ path, body }, response) => {
    if (path === "/") response.end(body);
    else response.write("part", () => path === "/cut" && response.socket.end());
  });
  const { port } = await startControlPlane(orders(backend.port));
  const args = ["--import", "tsx", SCRIPT, JSON.stringify(bootstrapFor(port))];
  const { stdout } = await promisify(execFile)(binary(), args, { timeout: 50_000 });
  expect(JSON.parse(stdout)).toEqual({
    major,
    perCall: "a",
    streamed: 1_000_000,
    composed: "b",
    global: "c",
    request: "d",
    aborted: "AbortError",
    cut: "UND_ERR_SOCKET",
  });
});
