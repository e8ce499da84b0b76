import type { ResponseFlag } from "./stream-info.ts";

export interface LocalReplyOptions {
  readonly headers?: readonly (readonly [name: string, value: string])[];
  /** For a gRPC request. Derived from the HTTP status when absent. */
  readonly grpcStatus?: number;
  /** Why the reply was made, for logs. */
  readonly details?: string;
  readonly flag?: ResponseFlag;
  /** Neither the route's header edits nor `local_reply_config` change it. */
  readonly verbatim?: boolean;
}

/** A response made here and not by an upstream. A gRPC request gets it in gRPC's shape. */
export class LocalReply {
  constructor(
    readonly status: number,
    readonly body: string | Buffer = "",
    readonly options: LocalReplyOptions = {},
  ) {}
}
