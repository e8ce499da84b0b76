import { Command } from "commander";
import { reportFailure } from "../telemetry/fatal-error.ts";
import { examples } from "./examples.ts";

export function demoCommand(): Command {
  return new Command("demo")
    .description("run a control plane, two backends and the proxy on loopback, and print what to try")
    .addHelpText("after", examples(["Run until Ctrl-C", "nuncio demo"]))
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
    reportFailure("nuncio demo", error);
  } finally {
    await demo.close();
  }
}
