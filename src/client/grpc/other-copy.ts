import { createRequire } from "node:module";
import { resolve } from "node:path";
import { Channel } from "@grpc/grpc-js";

/** Each copy of grpc-js has its own resolvers, and one without ours takes `xds:///name` for a DNS name. */
export function warnOfOtherCopy(mainScript: string | undefined): void {
  const load = createRequire(resolve(mainScript ?? "main.js"));
  let theirs: unknown;
  try {
    theirs = load("@grpc/grpc-js").Channel;
  } catch {
    return;
  }
  if (theirs === Channel) return;
  process.emitWarning(
    `This program's @grpc/grpc-js (${load.resolve("@grpc/grpc-js")}) is not the copy that nuncio uses, so its ` +
      "clients cannot use xds: targets. Install @grpc/grpc-js@~1.14.7 and run `npm dedupe`.",
    { code: "NUNCIO_GRPC_COPY" },
  );
}
