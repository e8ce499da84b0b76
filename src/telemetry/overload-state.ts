/** What the memory monitor has decided. Without a monitor, nothing is ever refused. */
export class OverloadState {
  refusesRequests = false;
  refusesConnections = false;
}
