import { readFileSync, rmSync } from "node:fs";
import { installTool } from "./peers.ts";
import type { Rig } from "./rig.ts";
import type { Workload } from "./workload.ts";

const STREAMS_PER_CONNECTION = 8;

const WRK_REPORT = `done = function(summary, latency)
  local e = summary.errors
  print(string.format("\\n%d %d %d %d %d %d", summary.requests, summary.duration, summary.bytes, latency:percentile(99),
    e.status, e.connect + e.read + e.write + e.timeout))
end`;

export interface LoadResult {
  requests: number;
  throughput: number;
  p99: number;
}

interface Load {
  /** Rejects if any request failed. */
  result(): Promise<LoadResult>;
  /** Ends the load early. */
  interrupt(): void;
}

export function startWrk(rig: Rig, port: number, workload: Workload, seconds: number, unpinned = false): Load {
  const shape = ["-t1", `-c${workload.concurrency}`, `-d${seconds}s`, "--timeout", "30s"];
  const url = `${workload.authority ? "https" : "http"}://127.0.0.1:${port}${workload.path}`;
  const args = [...shape, "-s", rig.write("report.lua", WRK_REPORT), url];
  const wrk = rig.start([...installTool("wrk"), ...args], unpinned ? "both" : "load");
  return {
    interrupt: () => wrk.signal("SIGINT"),
    async result() {
      const output = await wrk.output();
      const report = output.trim().split("\n").at(-1)?.split(" ").map(Number) ?? [];
      const [requests = 0, microseconds = 0, bytes = 0, p99 = 0, badStatuses, socketErrors] = report;
      if (!requests || badStatuses !== 0 || socketErrors !== 0 || bytes < requests * workload.reply.length) {
        throw new Error(`requests failed under load:\n${output}`);
      }
      return { requests, throughput: (requests / microseconds) * 1e6, p99: p99 / 1000 };
    },
  };
}

async function runH2load(
  rig: Rig,
  port: number,
  workload: Workload,
  seconds: number,
  unpinned: boolean,
): Promise<LoadResult> {
  const { concurrency, post, path } = workload;
  const log = rig.write("h2load.log", "");
  const args = [
    `-c${concurrency / STREAMS_PER_CONNECTION}`,
    `-m${STREAMS_PER_CONNECTION}`,
    `-D${seconds}`,
    `--log-file=${log}`,
  ];
  if (post) {
    args.push("-d", rig.write("body", post.body));
    for (const [name, value] of Object.entries(post.headers)) args.push("-H", `${name}: ${value}`);
  }
  const command = [...installTool("h2load"), ...args, `http://127.0.0.1:${port}${path}`];
  const output = await rig.start(command, unpinned ? "both" : "load").output();

  // Each line is a request's start, status and microseconds.
  const lines = readFileSync(log, "latin1")
    .trim()
    .split("\n")
    .map((line) => line.split("\t"));
  rmSync(log);
  const requests = lines.length;
  const bodyBytes = Number(/\((\d+)\) data/.exec(output)?.[1]);
  const clean = output.includes(" 0 failed, 0 errored, 0 timeout") && lines.every(([, status]) => status === "200");
  if (!clean || !(bodyBytes >= requests * workload.reply.length))
    throw new Error(`requests failed under load:\n${output}`);
  const latencies = Float64Array.from(lines, (line) => Number(line[2])).sort();
  return { requests, throughput: requests / seconds, p99: (latencies[Math.floor(requests * 0.99)] ?? 0) / 1000 };
}

export function runLoad(
  rig: Rig,
  port: number,
  workload: Workload,
  seconds: number,
  unpinned: boolean,
): Promise<LoadResult> {
  if (workload.protocol === "http2") return runH2load(rig, port, workload, seconds, unpinned);
  return startWrk(rig, port, workload, seconds, unpinned).result();
}
