import { Client, credentials, type ServiceError, status } from "@grpc/grpc-js";
import { addPlugInTypes, type PlugInType } from "../schema/plug-in-types.ts";
import { Schema } from "../schema/schema.ts";
import { configDumpMethod, type DumpRequest, type DumpResponse } from "./dump-method.ts";

const DEADLINE_MS = 120_000;

function explain(error: ServiceError, admin: string): string {
  if (error.code === status.INVALID_ARGUMENT || error.code === status.NOT_FOUND) return error.details;
  if (error.code === status.UNAVAILABLE) return `cannot reach a Nuncio admin port at ${admin}: ${error.details}`;
  return `no dump from ${admin}: ${status[error.code]}: ${error.details}`;
}

/** Asks the admin port at `host:port` or `unix:path` over gRPC, and returns the text that `/config_dump` would. */
export async function fetchDump(
  admin: string,
  request: DumpRequest,
  types: readonly PlugInType[] = [],
): Promise<string> {
  const schema = new Schema();
  addPlugInTypes(schema, types);
  const { path, requestSerialize, responseDeserialize } = configDumpMethod(schema);
  const client = new Client(admin, credentials.createInsecure(), {
    "grpc.max_receive_message_length": -1,
    "grpc.enable_http_proxy": 0,
    "grpc.service_config_disable_resolution": 1,
  });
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
