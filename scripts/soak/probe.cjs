// Preloaded into the proxy and its workers, with --expose-gc and --expose-internals.
// On SIGUSR2 it collects garbage and prints what the process holds.
const { readdirSync } = require("node:fs");
const { timerListMap } = require("internal/timers");

const MEBIBYTE = 2 ** 20;

// getActiveResourcesInfo misses timers that do not keep the process alive, and queryObjects takes a heap snapshot.
function pendingTimers() {
  let timers = 0;
  for (const list of Object.values(timerListMap))
    for (let timer = list._idleNext; timer !== list; timer = timer._idleNext) timers++;
  return timers;
}

process.on("SIGUSR2", () => {
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  const sockets = readdirSync("/proc/self/fd").length;
  const heap = (heapUsed + external) / MEBIBYTE;
  console.log(JSON.stringify({ heap, resident: rss / MEBIBYTE, sockets, timers: pendingTimers() }));
});
