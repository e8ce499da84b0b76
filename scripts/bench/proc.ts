import { readdirSync, readFileSync } from "node:fs";

/** A process or thread can end between the listing and the read. */
function read(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

function statusField(pid: number | string, name: string): string {
  const lines = read(`/proc/${pid}/status`).split("\n");
  const line = lines.find((text) => text.startsWith(`${name}:`));
  return line?.slice(name.length + 1).trim() ?? "";
}

function withChildren(pid: number): number[] {
  const all = readdirSync("/proc").map(Number).filter(Number.isInteger);
  return [pid, ...all.filter((other) => statusField(other, "PPid") === String(pid))];
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** User and system time of every thread of a process and its children. `stat` only counts in steps of 10 ms. */
export function cpuMicroseconds(pid: number): number {
  const threads = withChildren(pid).flatMap((id) =>
    readdirSync(`/proc/${id}/task`).map((t) => `/proc/${id}/task/${t}`),
  );
  const nanoseconds = sum(threads.map((thread) => Number(read(`${thread}/schedstat`).split(" ")[0])));
  if (nanoseconds === 0) throw new Error(`/proc/${pid}/schedstat reports no CPU time`);
  return nanoseconds / 1000;
}

export function residentMebibytes(pid: number): number {
  return sum(withChildren(pid).map((id) => Number.parseInt(statusField(id, "VmRSS"), 10) || 0)) / 1024;
}

export function peakResidentMebibytes(pid: number): number {
  return Number.parseInt(statusField(pid, "VmHWM"), 10) / 1024;
}

export interface Cores {
  proxy: string;
  load: string;
  both: string;
}

export function chooseCores(): Cores {
  const allowed = statusField("self", "Cpus_allowed_list").split(/[,-]/);
  const [proxy, load] = [allowed[0], allowed.at(-1)];
  if (!proxy || !load || proxy === load) throw new Error("the benchmark needs Linux and two cores");
  return { proxy, load, both: `${proxy},${load}` };
}
