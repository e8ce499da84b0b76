import { Client, credentials, type ServiceError, status } from "@grpc/grpc-js";
import { addPlugInTypes, type PlugInType } from "../schema/plug-in-types.ts";
import { Schema } from "../schema/schema.ts";
import {
  configDumpMethod,
  type DumpChunk,
  type DumpRequest,
  type DumpResponse,
  streamDumpMethod,
} from "./dump-method.ts";

const DEADLINE_MS = 120_000;

function explain(error: ServiceError, admin: string): string {
  if (error.code === status.INVALID_ARGUMENT || error.code === status.NOT_FOUND) return error.details;
  if (error.code === status.UNAVAILABLE) return `cannot reach a Nuncio admin port at ${admin}: ${error.details}`;
  return `no dump from ${admin}: ${status[error.code]}: ${error.details}`;
}

export function connect(admin: string): Client {
  return new Client(admin, credentials.createInsecure(), {
    "grpc.max_receive_message_length": -1,
    "grpc.enable_http_proxy": 0,
    "grpc.service_config_disable_resolution": 1,
  });
}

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
    if (failure.code !== status.UNIMPLEMENTED) throw new Error(explain(failure, admin));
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
  const { path, requestSerialize, responseDeserialize } = configDumpMethod(schema);
  const client = connect(admin);
  try {
    const dump = await new Promise<DumpResponse>((resolve, reject) => {
      const options = { deadline: Date.now() + DEADLINE_MS };
      client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, (error, response) =>
        error ? reject(new Error(explain(error, admin))) : resolve(response ?? {}),
      );
    });
    return `${JSON.stringify(schema.toJson("envoy.admin.v3.ConfigDump", dump), null, 1)}\n`;
  } finally {
    client.close();
  }
}
