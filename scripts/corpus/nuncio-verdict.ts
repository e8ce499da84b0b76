import { Socket } from "node:net";
import { validateBootstrap } from "../../src/runtime/validate-bootstrap.ts";
import { ConfigError } from "../../src/schema/config-error.ts";
import type { ConfigDocument } from "../../src/schema/config-file.ts";
import { createLogger } from "../../src/telemetry/logger.ts";
import { createServices } from "../../src/telemetry/services.ts";
import type { JsonObject } from "./json.ts";

export interface Refusal {
  readonly message: string;
  /** What Nuncio says that it lacks, if that is its reason. */
  readonly feature: string | undefined;
}

/** Gives nothing if the bootstrap is accepted. Throws if validation tries to connect: the addresses are not ours. */
export async function nuncioRefusal(bootstrap: JsonObject): Promise<Refusal | undefined> {
  const document: ConfigDocument = { value: bootstrap, explain: (error) => error as Error };
  const { connect } = Socket.prototype;
  let dialled: Error | undefined;
  Socket.prototype.connect = (): never => {
    dialled = new Error("validation tried to open a connection");
    throw dialled;
  };
  const refusal = await validateBootstrap([document], createServices(createLogger("off")), {}).then(
    () => undefined,
    (error: Error): Refusal => ({ message: error.message, feature: missingFeature(error) }),
  );
  await new Promise(setImmediate);
  Socket.prototype.connect = connect;
  if (dialled) throw dialled;
  return refusal;
}

function missingFeature(error: Error): string | undefined {
  if (!(error instanceof ConfigError)) return undefined;
  const filter = /^no filter is registered for type "([^"]+)"/.exec(error.problem)?.[1];
  if (filter) return `the HTTP filter ${filter.replace(/\.v\d\w*\.\w+$/, "")}`;
  const what = /^(.*) is not implemented by Nuncio/.exec(error.problem)?.[1];
  if (what !== "this field") return what;
  const fields = error.path.filter((segment) => typeof segment === "string" && segment !== "typed_config");
  const field = fields.slice(-2).join(".");
  return field === "socket_address.protocol" ? "UDP, for HTTP/3 or the UDP proxy" : field;
}
