import { inspect } from "node:util";
import { messageOf } from "./logger.ts";

/** Says why a command failed, and sets the exit status. The stack and the causes are shown only on request. */
export function reportFailure(prefix: string, error: unknown, message = messageOf(error)): void {
  console.error(`${prefix}: ${message}`);
  if (process.env.NUNCIO_STACK_TRACES === "1") console.error(inspect(error));
  process.exitCode = 1;
}

/** A proxy must outlive the reader of its log. Only for a process that is ours. */
export function ignoreLostLog(): void {
  process.stderr.on("error", () => {});
}

/** For an error that nothing caught, such as one from a filter's own timer. Node would print its stack. */
export function exitOnUncaught(error: unknown): never {
  reportFailure("nuncio", error, `uncaught error: ${messageOf(error)} (NUNCIO_STACK_TRACES=1 shows where)`);
  process.exit(1);
}
