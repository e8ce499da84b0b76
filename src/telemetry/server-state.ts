/** What the admin port has told this proxy to do. Every worker holds a copy. */
export interface ServerState {
  failsHealthChecks: boolean;
  /** When inbound listeners were told to drain, in milliseconds since the epoch. */
  inboundDrainSince: number | undefined;
  /** The same for the other listeners. */
  otherDrainSince: number | undefined;
}

export function createServerState(): ServerState {
  return { failsHealthChecks: false, inboundDrainSince: undefined, otherDrainSince: undefined };
}
