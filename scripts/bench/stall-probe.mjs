// Preloaded into the proxy. On SIGUSR2 it prints the longest event-loop delay since the last signal, in ms.
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();
process.on("SIGUSR2", () => {
  console.log(delays.max / 1e6);
  delays.reset();
});
