/** A request that the admin port turns down, over HTTP or gRPC. */
export class AdminError extends Error {
  constructor(
    readonly kind: "invalid" | "not-found",
    message: string,
  ) {
    super(message);
  }
}
