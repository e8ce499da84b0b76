import type { Field } from "./field.ts";

/** The fields of one head or trailer section, sorted out and checked against RFC 9113, section 8. */
export class HeaderBlock {
  method: string | undefined = undefined;
  scheme: string | undefined = undefined;
  authority: string | undefined = undefined;
  path: string | undefined = undefined;
  protocol: string | undefined = undefined;
  status: number | undefined = undefined;
  host: string | undefined = undefined;
  contentLength: number | undefined = undefined;
  /** Of all the names and values. */
  bytes = 0;
  private pseudoCount = 0;
  private malformed = false;

  constructor(readonly fields: readonly Field[]) {
    for (let index = 0; index < fields.length && !this.malformed; index++) {
      const { name, value, kind } = fields[index] as Field;
      this.bytes += name.length + value.length;
      if (kind === "regular") this.noteRegular(name, value);
      else if (kind === "pseudo" && index === this.pseudoCount) this.notePseudo(name, value);
      else if (kind !== "unusable") this.malformed = true;
    }
  }

  isRequest(allowsExtendedConnect: boolean): boolean {
    const { method, scheme, authority, path, protocol } = this;
    if (this.malformed || method === undefined || this.status !== undefined) return false;
    if (protocol !== undefined) {
      if (!allowsExtendedConnect || method !== "CONNECT" || authority === undefined) return false;
    } else if (method === "CONNECT") return authority !== undefined && this.pseudoCount === 2;
    if (scheme === undefined || path === undefined || (authority ?? this.host) === undefined) return false;
    return path.startsWith("/") || (path === "*" && method === "OPTIONS") || !/^https?$/i.test(scheme);
  }

  isResponse(): boolean {
    if (this.malformed || this.status === undefined || this.pseudoCount !== 1) return false;
    return !this.contentLength || (this.status >= 200 && this.status !== 204);
  }

  isTrailers(): boolean {
    return !this.malformed && this.pseudoCount === 0;
  }

  private noteRegular(name: string, value: string): void {
    if (name === "content-length") this.contentLength = this.once(this.contentLength, Number(value));
    else if (name === "host") this.host = this.once(this.host, value);
  }

  private notePseudo(name: string, value: string): void {
    this.pseudoCount++;
    if (name === ":status") this.status = this.once(this.status, Number(value));
    else if (name === ":method") this.method = this.once(this.method, value);
    else if (name === ":scheme") this.scheme = this.once(this.scheme, value);
    else if (name === ":path") this.path = this.once(this.path, value);
    else if (name === ":authority") this.authority = this.once(this.authority, value);
    else this.protocol = this.once(this.protocol, value);
  }

  private once<Value>(earlier: Value | undefined, value: Value): Value {
    if (earlier !== undefined) this.malformed = true;
    return value;
  }
}
