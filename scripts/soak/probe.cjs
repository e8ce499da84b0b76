// Preloaded into the proxy and its workers. On SIGUSR2 it collects garbage and prints what the process holds.
const { readdirSync } = require("node:fs");
const { queryObjects } = require("node:v8");

const MEBIBYTE = 2 ** 20;
const Timeout = setTimeout(() => {}).constructor;

process.on("SIGUSR2", () => {
  // Unlike getActiveResourcesInfo, this sees timers that do not keep the process alive.
  const timers = queryObjects(Timeout, { format: "count" });
  const { heapUsed, external, rss } = process.memoryUsage();
  const sockets = readdirSync("/proc/self/fd").length;
  const sample = { heap: (heapUsed + external) / MEBIBYTE, resident: rss / MEBIBYTE, sockets, timers };
  console.log(JSON.stringify(sample));
});
