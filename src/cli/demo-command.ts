import { Command } from "commander";
import { messageOf } from "../telemetry/logger.ts";

export function demoCommand(): Command {
  return new Command("demo")
    .description("run a control plane, two backends and the proxy on loopback, and print what to try")
    .action(runDemo);
}

async function runDemo(): Promise<void> {
  // Listening from the start lets an early Ctrl-C clean up too. Under npm the signal comes twice.
  const interrupted = new Promise<void>((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resolve());
  });
  const [{ Demo }, { describeDemo }] = await Promise.all([import("./demo.ts"), import("./demo-guide.ts")]);
  const demo = new Demo();
  try {
    const running = await demo.start();
    process.stdout.write(describeDemo(running));
    await interrupted;
  } catch (error) {
    process.stderr.write(`nuncio demo: ${messageOf(error)}\n`);
    process.exitCode = 1;
  } finally {
    await demo.close();
  }
}
