/** Which listener each address is meant for, by the newest accepted config. Its socket may still be another's. */
export class AddressClaims {
  private readonly byName = new Map<string, readonly string[]>();
  private readonly byAddress = new Map<string, string>();
  /** What the update that is being applied asks for. */
  private planned: ReadonlyMap<string, readonly string[]> = new Map();
  private plannedAddresses: ReadonlySet<string> = new Set();

  plan(addresses: ReadonlyMap<string, readonly string[]>): void {
    this.planned = addresses;
    this.plannedAddresses = new Set([...addresses.values()].flat());
  }

  set(name: string, addresses: readonly string[]): void {
    for (const previous of this.byName.get(name) ?? []) {
      if (this.byAddress.get(previous) === name) this.byAddress.delete(previous);
    }
    if (addresses.length === 0) this.byName.delete(name);
    else this.byName.set(name, addresses);
    for (const address of addresses) this.byAddress.set(address, name);
  }

  holds(name: string, address: string): boolean {
    return this.byName.get(name)?.includes(address) ?? false;
  }

  /** The other listener that has the address and is not about to leave it. */
  rivalOf(name: string, address: string): string | undefined {
    const holder = this.byAddress.get(address);
    if (holder === undefined || holder === name) return undefined;
    return this.planned.get(holder)?.includes(address) === false ? undefined : holder;
  }

  isWanted(address: string): boolean {
    return this.byAddress.has(address) || this.plannedAddresses.has(address);
  }
}
