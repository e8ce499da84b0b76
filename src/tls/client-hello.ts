export interface ClientHello {
  /** In lower case. */
  readonly serverName: string | undefined;
  readonly applicationProtocols: readonly string[];
}

const RECORD_HEADER_BYTES = 5;
const MESSAGE_HEADER_BYTES = 4;
const LONGEST_RECORD = 16 * 1024;
const HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;
const ALPN = 16;

class Malformed extends Error {}

/** Reads TLS vectors, and never past the end of the one that it was given. */
class Cursor {
  private at = 0;

  constructor(readonly bytes: Buffer) {}

  get done(): boolean {
    return this.at === this.bytes.length;
  }

  take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw new Malformed();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  integer(width: number): number {
    return this.take(width).readUIntBE(0, width);
  }

  vector(lengthWidth: number, least = 0, most = Infinity): Cursor {
    const length = this.integer(lengthWidth);
    if (length < least || length > most) throw new Malformed();
    return new Cursor(this.take(length));
  }

  /** A vector that nothing may follow. */
  lastVector(lengthWidth: number, least = 0, most = Infinity): Cursor {
    const vector = this.vector(lengthWidth, least, most);
    if (!this.done) throw new Malformed();
    return vector;
  }
}

/** Gathers the first handshake message from any number of records. Each record is looked at once. */
export class ClientHelloReader {
  private nextRecord = 0;
  private readonly fragments: Buffer[] = [];
  private gathered = 0;
  private needed: number | undefined = undefined;

  /** Takes all that the client has sent so far. */
  read(seen: Buffer): ClientHello | "incomplete" | "invalid" {
    while (seen.length >= this.nextRecord + RECORD_HEADER_BYTES) {
      const at = this.nextRecord;
      const length = seen.readUInt16BE(at + 3);
      if (seen[at] !== HANDSHAKE || seen[at + 1] !== 3 || length > LONGEST_RECORD) return "invalid";
      const end = at + RECORD_HEADER_BYTES + length;
      if (seen.length < end) break;
      this.nextRecord = end;
      if (length === 0) continue;
      this.fragments.push(seen.subarray(end - length, end));
      this.gathered += length;
      if (this.gathered < MESSAGE_HEADER_BYTES) continue;
      if (this.needed === undefined) {
        const header = Buffer.concat(this.fragments, MESSAGE_HEADER_BYTES);
        if (header[0] !== CLIENT_HELLO) return "invalid";
        this.needed = MESSAGE_HEADER_BYTES + header.readUIntBE(1, 3);
      }
      if (this.gathered < this.needed) continue;
      try {
        return parseHello(new Cursor(Buffer.concat(this.fragments, this.needed).subarray(MESSAGE_HEADER_BYTES)));
      } catch (error) {
        if (error instanceof Malformed) return "invalid";
        throw error;
      }
    }
    return "incomplete";
  }
}

function parseHello(hello: Cursor): ClientHello {
  // The version and random, the session ID, the cipher suites and the compression methods.
  hello.take(2 + 32);
  hello.vector(1, 0, 32);
  if (hello.vector(2, 2).bytes.length % 2 !== 0) throw new Malformed();
  hello.vector(1, 1);
  const extensions = new Map<number, Cursor>();
  for (const list = hello.done ? hello : hello.lastVector(2); !list.done; ) {
    const type = list.integer(2);
    if (extensions.has(type)) throw new Malformed();
    extensions.set(type, list.vector(2));
  }
  const names = extensions.get(SERVER_NAME);
  const protocols = extensions.get(ALPN);
  return {
    serverName: names && parseServerName(names.lastVector(2)),
    applicationProtocols: protocols ? parseProtocols(protocols.lastVector(2, 2)) : [],
  };
}

function parseServerName(list: Cursor): string {
  if (list.integer(1) !== 0) throw new Malformed();
  const { bytes } = list.lastVector(2, 1, 255);
  if (bytes.includes(0)) throw new Malformed();
  return bytes.toString("latin1").replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

function parseProtocols(list: Cursor): string[] {
  const protocols: string[] = [];
  while (!list.done) protocols.push(list.vector(1, 1).bytes.toString("latin1"));
  return protocols;
}
