/** Whether a node's metadata asks istiod for the config that it makes for proxyless clients. */
export function asksForIstioGrpc(metadata: unknown): boolean {
  return typeof metadata === "object" && metadata !== null && "GENERATOR" in metadata && metadata.GENERATOR === "grpc";
}
