import { type ServiceError, status } from "@grpc/grpc-js";
import { addPlugInTypes, type PlugInType } from "../schema/plug-in-types.ts";
import { Schema } from "../schema/schema.ts";
import { configDumpMethod, type DumpChunk, type DumpRequest, streamDumpMethod } from "./dump-method.ts";
import { ask, connect, describeFailure } from "./rpc-client.ts";

const DEADLINE_MS = 120_000;

/** Asks the admin port at `host:port` or `unix:path` over gRPC, and gives the text that `/config_dump` would. */
export async function* streamDump(
  admin: string,
  request: DumpRequest,
  types: readonly PlugInType[] = [],
): AsyncGenerator<string> {
  const { path, requestSerialize, responseDeserialize } = streamDumpMethod(new Schema());
  const client = connect(admin);
  const call = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request);
  // Only the first chunk has a limit, since the reader sets the pace of the rest.
  const silence = setTimeout(() => call.cancel(), DEADLINE_MS);
  try {
    for await (const { json = "" } of call as AsyncIterable<DumpChunk>) {
      clearTimeout(silence);
      yield json;
    }
  } catch (error) {
    const failure = error as ServiceError;
    if (failure.code !== status.UNIMPLEMENTED) throw describeFailure(failure, admin, "dump");
    // An older proxy knows only Envoy's filters, and would ignore the others.
    const { metadata, state, predicate, virtual_host } = request;
    if (metadata?.length || state || predicate?.length || virtual_host) {
      throw new Error(`the proxy at ${admin} cannot filter by metadata, state, predicate or virtual host`);
    }
    yield await fetchDump(admin, request, types);
  } finally {
    clearTimeout(silence);
    call.on("error", () => {}).cancel();
    client.close();
  }
}

/** The same from one response, which takes the plug-ins' types to print. */
export async function fetchDump(
  admin: string,
  request: DumpRequest,
  types: readonly PlugInType[] = [],
): Promise<string> {
  const schema = new Schema();
  addPlugInTypes(schema, types);
  const dump = await ask(configDumpMethod(schema), request, { admin, wanted: "dump", deadlineMs: DEADLINE_MS });
  return `${JSON.stringify(schema.toJson("envoy.admin.v3.ConfigDump", dump), null, 1)}\n`;
}
