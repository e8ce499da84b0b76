export { XdsChannelCredentials } from "./client/grpc/credentials.ts";
export { type Registration, register } from "./client/grpc/register.ts";
export type { MeshOptions } from "./client/mesh-client.ts";
