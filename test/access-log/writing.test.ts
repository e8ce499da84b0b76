import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, existsSync, mkdirSync, openSync, readSync, renameSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { fileOutputs } from "../../src/telemetry/access-log/log-file.ts";
import { LogOutputs } from "../../src/telemetry/access-log/log-outputs.ts";
import { fileLog, linesOf, logFile, streamLog } from "../support/access-logs.ts";
import { CLI } from "../support/built.ts";
import {
  closedPort,
  listener,
  recordingLog,
  routeTable,
  send,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

const PATH = "%REQ(:PATH)%";
const routes = routeTable("r", [{ match: { prefix: "/" }, direct_response: { status: 200 } }]);
const logging = (access_log, port) => staticBootstrap([listener({ port, routes, manager: { access_log } })]);
const command = (bootstrap, ...flags) => [CLI, "--config-yaml", JSON.stringify(bootstrap), ...flags];
const complaints = ({ logs }) => logs.filter((line) => line.includes("is losing lines"));

it("reopens a rotated file at POST /reopen_logs, and flushes at shutdown", async () => {
  const file = logFile();
  const proxy = await startTestProxy(logging([fileLog(file.path, PATH)]), { fileFlushIntervalMs: 600_000 });
  const long = `/${"x".repeat(14_000)}`;
  for (let i = 0; i < 5; i++) await proxy.send({ path: long });
  await file.lines(5);
  await proxy.send({ path: "/before" });
  renameSync(file.path, `${file.path}.1`);
  expect((await proxy.admin("/reopen_logs")).status).toBe(405);
  expect(await proxy.admin("/reopen_logs", { method: "POST" })).toMatchObject({ status: 200, body: "OK\n" });
  await proxy.send({ path: "/after" });
  await proxy.close();
  expect(linesOf(`${file.path}.1`).slice(5)).toEqual(["/before"]);
  expect(linesOf(file.path)).toEqual(["/after"]);
});

it("serves on while a file cannot be opened, complains once, and recovers", async () => {
  const folder = join(logFile().folder, "later");
  const proxy = await startTestProxy(logging([fileLog(join(folder, "log"), PATH)]), { fileFlushIntervalMs: 0 });
  for (let i = 0; i < 3; i++) expect((await proxy.send()).status).toBe(200);
  await until(() => complaints(proxy).length > 0);
  mkdirSync(folder);
  await proxy.send({ path: "/kept" });
  await until(() => linesOf(join(folder, "log")).includes("/kept"));
  expect(complaints(proxy)).toEqual([expect.stringContaining("ENOENT")]);
});

it.runIf(process.platform === "linux")("serves on with a full disk", async () => {
  const proxy = await startTestProxy(logging([fileLog("/dev/full", PATH)]), { fileFlushIntervalMs: 0 });
  await proxy.send();
  await until(() => complaints(proxy)[0]?.includes("ENOSPC"));
  expect((await proxy.send()).status).toBe(200);
});

it("serves on while a pipe is full, and after its reader has gone", async () => {
  const { path } = logFile();
  execFileSync("mkfifo", [path]);
  const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const proxy = await startTestProxy(logging([fileLog(path, PATH)]), { fileFlushIntervalMs: 0 });
  for (let i = 0; i < 20; i++) expect((await proxy.send({ path: `/${"x".repeat(14_000)}` })).status).toBe(200);
  closeSync(reader);
  await until(() => complaints(proxy)[0]?.includes("EPIPE"));
  expect((await proxy.send()).status).toBe(200);
});

it("closes a file that gets no more lines and opens it for the next, but keeps a pipe open", async () => {
  const sweeps = [];
  const after = (ms, run) => (ms < 60_000 ? systemClock.after(ms, run) : sweeps.push(run) && { cancel() {} });
  const outputs = fileOutputs({ clock: { ...systemClock, after }, log: recordingLog() }, 0);
  const [idle, busy, pipe] = [logFile(), logFile(), logFile()];
  execFileSync("mkfifo", [pipe.path]);
  const reader = openSync(pipe.path, constants.O_RDONLY | constants.O_NONBLOCK);
  onTestFinished(() => closeSync(reader));
  const writeToAll = async (line) => {
    for (const { path } of [idle, busy, pipe]) outputs.append(path, line);
    await until(() => readSync(reader, Buffer.alloc(64)) > 0);
  };
  await writeToAll("first\n");
  await Promise.all([idle.lines(1), busy.lines(1)]);
  // A file that is still open follows its new name.
  for (const { path } of [idle, busy, pipe]) renameSync(path, `${path}.1`);
  sweeps.pop()();
  outputs.append(busy.path, "second\n");
  sweeps.pop()();
  await writeToAll("third\n");
  await outputs.close();
  expect([linesOf(`${idle.path}.1`), linesOf(idle.path)]).toEqual([["first"], ["third"]]);
  expect(linesOf(`${busy.path}.1`)).toEqual(["first", "second", "third"]);
});

it("bounds the backlog behind a stalled write, and drops whole lines", async () => {
  const log = recordingLog();
  const written = [];
  const device = { write: async (lines) => void written.push(lines), release: async () => {}, abandon() {} };
  const outputs = new LogOutputs(() => device, { clock: systemClock, log });
  const line = `${"x".repeat(1023)}\n`;
  for (let i = 0; i < 20_000; i++) outputs.append("slow", line);
  await outputs.close();
  expect(written.join("") === line.repeat(8192)).toBe(true);
  expect(log.lines).toEqual([expect.stringContaining("slow is losing lines")]);
});

it("spells out control characters beyond ASCII, and leaves other text alone", async () => {
  const file = logFile();
  const proxy = await startTestProxy(logging([fileLog(file.path, "%QUERY_PARAM(q)%")]), { fileFlushIntervalMs: 0 });
  await proxy.send({ path: "/?q=a%C2%9Bb%85c%E2%80%A8%7F%E2%82%AC%C3%85" });
  expect(await file.lines(1)).toEqual(["a\\xc2\\x9bb\\x85c\\xe2\\x80\\xa8\\x7f€Å"]);
});

it("opens no file in --mode validate", { timeout: 60_000 }, async () => {
  const { path } = logFile();
  const { stdout } = await promisify(execFile)(
    process.execPath,
    command(logging([fileLog(path)]), "--mode", "validate"),
  );
  expect(stdout).toBe("configuration '' OK\n");
  expect(existsSync(path)).toBe(false);
});

it("keeps the lines of several workers whole, reopens at SIGUSR1 and flushes at SIGTERM", {
  timeout: 60_000,
}, async () => {
  const file = logFile();
  const port = await closedPort();
  const logs = [streamLog("Stdout", PATH), streamLog("Stderr", "served %RESPONSE_CODE%"), fileLog(file.path, PATH)];
  const child = spawn(
    process.execPath,
    command(logging(logs, port), "--concurrency", "2", "--file-flush-interval-msec", "600000"),
  );
  const closed = once(child, "close");
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].on("data", (chunk) => {
      output[name] += chunk;
    });
  }
  await until(
    () => output.stderr.includes('"msg":"ready"') || output.stderr.includes("rror") || child.exitCode !== null,
    50_000,
  );
  expect(output.stderr).toContain('"msg":"ready"');
  const paths = Array.from({ length: 60 }, (_, i) => `/${String(i).padStart(2, "0").repeat(6000)}`);
  await Promise.all(paths.map((path) => send(port, { path })));
  await file.lines(1);
  renameSync(file.path, `${file.path}.1`);
  child.kill("SIGUSR1");
  await until(() => output.stderr.includes("reopening access logs"));
  await send(port, { path: "/last" });
  expect(output.stderr).not.toContain("served");
  child.kill("SIGTERM");
  expect(await closed).toEqual([0, null]);
  const all = [...paths, "/last"].join();
  expect(output.stdout.trimEnd().split("\n").sort().join() === all).toBe(true);
  expect([...linesOf(`${file.path}.1`), ...linesOf(file.path)].sort().join() === all).toBe(true);
  expect(linesOf(file.path)).toContain("/last");
  expect(output.stderr.match(/^served 200$/gm)).toHaveLength(61);
});
