export interface Hello {
  readonly serverName: string | undefined;
  readonly protocols: readonly string[];
}

const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;
const ALPN = 16;
const RECORD_HEAD = 5;
const MESSAGE_HEAD = 4;
const VERSION_AND_RANDOM = 34;
const MOST_BYTES = 64 * 1024;

/** Finds a ClientHello in a connection's first bytes, however they are cut into records and chunks. */
export class HelloReader {
  private received = 0;
  private unread: Buffer = Buffer.alloc(0);
  private readonly fragments: Buffer[] = [];
  private have = 0;
  private wanted = MESSAGE_HEAD;

  read(chunk: Buffer): Hello | "more" | "invalid" {
    this.received += chunk.length;
    this.unread = this.unread.length === 0 ? chunk : Buffer.concat([this.unread, chunk]);
    while (this.unread.length > 0) {
      const { unread } = this;
      if (unread[0] !== HANDSHAKE_RECORD) return "invalid";
      const end = unread.length < RECORD_HEAD ? Infinity : RECORD_HEAD + unread.readUInt16BE(3);
      if (unread.length < end) break;
      this.unread = unread.subarray(end);
      this.fragments.push(unread.subarray(RECORD_HEAD, end));
      this.have += end - RECORD_HEAD;
      if (this.have < this.wanted) continue;
      const message = Buffer.concat(this.fragments);
      if (message[0] !== CLIENT_HELLO) return "invalid";
      this.wanted = MESSAGE_HEAD + message.readUIntBE(1, 3);
      if (this.have >= this.wanted) return parseHello(message.subarray(MESSAGE_HEAD, this.wanted));
    }
    return this.received > MOST_BYTES ? "invalid" : "more";
  }
}

function parseHello(body: Buffer): Hello | "invalid" {
  let serverName: string | undefined;
  const protocols: string[] = [];
  try {
    const hello = new Cursor(body.subarray(VERSION_AND_RANDOM));
    // The session id, the cipher suites and the compression methods.
    for (const width of [1, 2, 1]) hello.vector(width);
    const extensions = hello.done ? hello : hello.vector(2);
    while (!extensions.done) {
      const type = extensions.integer(2);
      const data = extensions.vector(2);
      if (type !== SERVER_NAME && type !== ALPN) continue;
      const list = data.vector(2);
      if (type === ALPN) while (!list.done) protocols.push(list.vector(1).bytes.toString());
      else if (list.integer(1) === 0) serverName = list.vector(2).bytes.toString("latin1");
    }
  } catch {
    return "invalid";
  }
  // The name may go into headers and logs.
  return serverName !== undefined && /[^!-~]/.test(serverName) ? "invalid" : { serverName, protocols };
}

/** Throws on reading past the end. */
class Cursor {
  private at = 0;

  constructor(readonly bytes: Buffer) {}

  get done(): boolean {
    return this.at === this.bytes.length;
  }

  integer(width: number): number {
    this.at += width;
    return this.bytes.readUIntBE(this.at - width, width);
  }

  /** Bytes that follow their length. */
  vector(width: number): Cursor {
    const length = this.integer(width);
    this.at += length;
    if (this.at > this.bytes.length) throw new RangeError("cut short");
    return new Cursor(this.bytes.subarray(this.at - length, this.at));
  }
}
