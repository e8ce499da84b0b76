import { exec, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { CLI } from "../support/built.ts";

const PATIENT = { timeout: 50_000, interval: 20 };

// `npm test` needs only Node, so on a machine without curl this function stands in for `curl -i URL`.
const CURL_FALLBACK = `command -v curl >/dev/null || curl() { node -e '
  fetch(process.argv[1]).then(async (response) => {
    console.log("HTTP/1.1", response.status);
    for (const header of response.headers) console.log(header.join(": "));
    console.log(await response.text());
  })' "$2"; }`;

async function paste(command: string) {
  const env = { ...process.env, no_proxy: "127.0.0.1" };
  return (await promisify(exec)(`${CURL_FALLBACK}\n${command}`, { env })).stdout;
}

async function startDemo() {
  // The space and the quote check that printed paths are quoted.
  const temporary = mkdtempSync(join(tmpdir(), "nuncio's test "));
  const child = spawn(process.execPath, [CLI, "demo"], {
    env: { ...process.env, TMPDIR: temporary },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
    rmSync(temporary, { recursive: true });
  });
  let guide = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    guide += text;
  });
  await vi.waitUntil(() => guide.includes("Ctrl-C") || child.exitCode !== null, PATIENT);
  expect(child.exitCode).toBeNull();
  return {
    child,
    exited,
    commands: Array.from(guide.matchAll(/^ {4}(\S.*)$/gm), ([, command]) => command),
    folder: join(temporary, readdirSync(temporary).find((name) => name.startsWith("nuncio-demo-")) ?? "missing"),
  };
}

test("the printed steps work, and Ctrl-C cleans up", { timeout: 120_000 }, async () => {
  const original = readFileSync("examples/demo/resources/filter.yaml", "utf8");
  const { child, exited, commands, folder } = await startDemo();
  expect(commands).toHaveLength(4);
  const [request, swap, requestAgain, dump] = commands;

  const replies = [await paste(request), await paste(request)];
  for (const reply of replies) expect(reply).toMatch(/^HTTP\/1.1 200.*x-greeting: hello/s);
  expect(replies.map((reply) => reply.match(/from (\w+)/)?.[1]).sort()).toEqual(["blue", "green"]);

  await paste(swap);
  await vi.waitFor(async () => expect(await paste(requestAgain)).toMatch(/^HTTP\/1.1 418/), PATIENT);
  expect(JSON.parse(await paste(dump)).configs).toMatchObject([
    { ecds_filter: { name: "swappable", typed_config: { abort: { http_status: 418 } } } },
  ]);
  expect(readFileSync("examples/demo/resources/filter.yaml", "utf8")).toBe(original);

  expect(existsSync(folder)).toBe(true);
  child.kill("SIGINT");
  expect(await exited).toEqual([0, null]);
  expect(existsSync(folder)).toBe(false);
});

test("a second demo finds free ports", { timeout: 120_000 }, async () => {
  const [first] = (await startDemo()).commands;
  const [second] = (await startDemo()).commands;
  expect(second).not.toBe(first);
  for (const request of [first, second]) expect(await paste(request)).toMatch(/^HTTP\/1.1 200/);
});
