export interface ActiveCall {
  /** Its place in `ActiveCalls`, or -1. */
  slot: number;
  abort(reason: Error): void;
}

/** The calls in flight. A Set that changes this often keeps ended calls alive through young collections. */
export class ActiveCalls {
  private readonly calls: ActiveCall[] = [];
  private onEmpty: (() => void) | undefined = undefined;

  add(call: ActiveCall): void {
    call.slot = this.calls.push(call) - 1;
  }

  remove(call: ActiveCall): void {
    if (call.slot < 0) return;
    const last = this.calls.pop() as ActiveCall;
    if (last !== call) this.calls[call.slot] = last;
    last.slot = call.slot;
    call.slot = -1;
    if (this.calls.length === 0) this.onEmpty?.();
  }

  abortAll(error: Error): void {
    for (const call of [...this.calls]) call.abort(error);
  }

  /** For one waiter. */
  emptied(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.calls.length === 0) resolve();
    });
  }
}
