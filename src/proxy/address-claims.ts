/** Which listener each address is meant for, by the newest accepted config. Its socket may still be another's. */
export class AddressClaims {
  private readonly byName = new Map<string, string>();
  private readonly byAddress = new Map<string, string>();
  /** What the update that is being applied asks for. */
  private planned: ReadonlyMap<string, string | undefined> = new Map();
  private plannedAddresses: ReadonlySet<string | undefined> = new Set();

  plan(addresses: ReadonlyMap<string, string | undefined>): void {
    this.planned = addresses;
    this.plannedAddresses = new Set(addresses.values());
  }

  /** No address stands for a port that the system has yet to choose. */
  set(name: string, address: string | undefined): void {
    const previous = this.byName.get(name);
    if (previous !== undefined && this.byAddress.get(previous) === name) this.byAddress.delete(previous);
    this.byName.delete(name);
    if (address === undefined) return;
    this.byName.set(name, address);
    this.byAddress.set(address, name);
  }

  holds(name: string, address: string): boolean {
    return this.byName.get(name) === address;
  }

  /** The other listener that has the address and is not about to leave it. */
  rivalOf(name: string, address: string): string | undefined {
    const holder = this.byAddress.get(address);
    if (holder === undefined || holder === name) return undefined;
    return this.planned.has(holder) && this.planned.get(holder) !== address ? undefined : holder;
  }

  isWanted(address: string): boolean {
    return this.byAddress.has(address) || this.plannedAddresses.has(address);
  }
}
