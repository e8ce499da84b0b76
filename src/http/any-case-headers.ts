import { HeaderMap } from "./header-map.ts";

class AnyCaseHeaders extends HeaderMap {
  override has(name: string): boolean {
    return super.has(name.toLowerCase());
  }

  override get(name: string): string | undefined {
    return super.get(name.toLowerCase());
  }

  override all(name: string): string[] {
    return super.all(name.toLowerCase());
  }

  override set(name: string, value: string): void {
    super.set(name.toLowerCase(), String(value));
  }

  override append(name: string, value: string): void {
    super.append(name.toLowerCase(), String(value));
  }

  override delete(name: string): void {
    super.delete(name.toLowerCase());
  }
}

/** Makes a map take names in any case, for users' code. Maps that only the engine sees do not pay for that. */
export function inAnyCase(headers: HeaderMap): HeaderMap {
  return headers instanceof AnyCaseHeaders ? headers : Object.setPrototypeOf(headers, AnyCaseHeaders.prototype);
}
