import type { RetryHosts } from "../resources/retry-hosts.ts";
import type { Host } from "../upstream/host.ts";
import type { PickContext } from "../upstream/load-balancer.ts";

/** Where a request has been, to steer its retries elsewhere. */
export class HostHistory implements PickContext {
  avoidedPriorities: readonly number[] = [];
  private readonly hosts: Host[] = [];
  private priorities: number[] = [];

  constructor(private readonly policy: RetryHosts) {}

  get repicks(): number {
    return this.policy.repicks;
  }

  record(host: Host): void {
    const frequency = this.policy.priorityUpdateFrequency;
    this.hosts.push(host);
    if (frequency > 0 && this.priorities.push(host.endpoint.priority) % frequency === 0) {
      this.avoidedPriorities = [...new Set(this.priorities)];
    }
  }

  rejects(host: Host): boolean {
    const { avoidsPrevious, omits } = this.policy;
    return (avoidsPrevious && this.hosts.includes(host)) || omits.some((omit) => omit(host.endpoint));
  }

  onPrioritiesExhausted(): void {
    this.priorities = [];
    this.avoidedPriorities = [];
  }
}
