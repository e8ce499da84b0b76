import { Client, credentials, type MethodDefinition, type ServiceError, status } from "@grpc/grpc-js";

/** `admin` is `host:port` or `unix:path`. */
export function connect(admin: string): Client {
  return new Client(admin, credentials.createInsecure(), {
    "grpc.max_receive_message_length": -1,
    "grpc.enable_http_proxy": 0,
    "grpc.service_config_disable_resolution": 1,
  });
}

/** `wanted` names what was asked for, such as "dump". */
export function describeFailure({ code, details }: ServiceError, admin: string, wanted: string): Error {
  if (code === status.INVALID_ARGUMENT || code === status.NOT_FOUND) return new Error(details);
  if (code === status.UNAVAILABLE) return new Error(`cannot reach a Nuncio admin port at ${admin}: ${details}`);
  return new Error(`no ${wanted} from ${admin}: ${status[code]}: ${details}`);
}

/** One call on a connection of its own. */
export async function ask<Request, Response>(
  { path, requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>,
  request: Request,
  { admin, wanted, deadlineMs }: Readonly<{ admin: string; wanted: string; deadlineMs: number }>,
): Promise<Response> {
  const client = connect(admin);
  try {
    return await new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + deadlineMs };
      client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, (error, response) =>
        error ? reject(describeFailure(error, admin, wanted)) : resolve(response as Response),
      );
    });
  } finally {
    client.close();
  }
}
