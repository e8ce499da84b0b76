import { GRPC_PREFIX_BYTES } from "../../http/grpc.ts";

/** Cuts a response body into messages. Each keeps its prefix, as grpc-js wants it, and has memory of its own. */
export class MessageReader {
  private chunks: Buffer[] = [];
  private held = 0;
  /** Of the message that has begun, prefix included, once that is whole. */
  private size: number | undefined = undefined;

  /** `maxBytes` is -1 for no limit. */
  constructor(private readonly maxBytes: number) {}

  get midMessage(): boolean {
    return this.held > 0;
  }

  /** Adds the messages that the chunk completes. Returns the complaint, if the next one is too large. */
  read(chunk: Buffer, messages: Buffer[]): string | undefined {
    let rest = chunk;
    while (rest.length > 0) {
      if (this.size === undefined && this.held + rest.length >= GRPC_PREFIX_BYTES) {
        const prefix = this.held === 0 ? rest : Buffer.concat([...this.chunks, rest], GRPC_PREFIX_BYTES);
        const length = prefix.readUInt32BE(1);
        if (this.maxBytes !== -1 && length > this.maxBytes) {
          return `Received message larger than max (${length} vs ${this.maxBytes})`;
        }
        this.size = GRPC_PREFIX_BYTES + length;
      }
      this.chunks.push(rest);
      if (this.size === undefined || this.held + rest.length < this.size) {
        this.held += rest.length;
        break;
      }
      messages.push(Buffer.concat(this.chunks, this.size));
      rest = rest.subarray(this.size - this.held);
      this.chunks = [];
      this.held = 0;
      this.size = undefined;
    }
    return undefined;
  }
}
