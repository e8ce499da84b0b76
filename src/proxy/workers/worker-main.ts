import { exitOnUncaught, ignoreLostLog } from "../../telemetry/fatal-error.ts";
import type { Endpoint } from "./channel.ts";
import { Worker } from "./worker.ts";

// A terminal or a supervisor signals the whole group, and it is for the primary to say how the workers stop.
for (const signal of ["SIGINT", "SIGTERM", "SIGUSR1"]) process.on(signal, () => {});
process.on("uncaughtException", exitOnUncaught);
ignoreLostLog();
process.on("disconnect", () => process.exit(1));
if (!process.connected) process.exit(1);
new Worker(process.argv[2] ?? "", process as Endpoint, (code) => process.exit(code));
