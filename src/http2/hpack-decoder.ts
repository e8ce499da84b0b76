import { ENTRY_OVERHEAD_BYTES, Field } from "./field.ts";
import { ConnectionError, DEFAULT_TABLE_BYTES, ErrorCode } from "./frames.ts";
import { decodeHuffman } from "./huffman.ts";
import { STATIC_TABLE } from "./static-table.ts";

function sizeOf({ name, value }: Field): number {
  return name.length + value.length + ENTRY_OVERHEAD_BYTES;
}

function undecodable(problem: string): ConnectionError {
  return new ConnectionError(ErrorCode.compression, problem);
}

/** Reads the header blocks of one connection, in order (RFC 7541). */
export class HpackDecoder {
  /** The newest is last. */
  private readonly table: Field[] = [];
  private tableBytes = 0;
  private capacity = DEFAULT_TABLE_BYTES;
  private at = 0;
  private end = 0;

  constructor(private readonly maxCapacity: number) {}

  decode(bytes: Buffer, start: number, end: number): Field[] {
    const fields: Field[] = [];
    this.at = start;
    this.end = end;
    while (this.at < end) {
      const first = bytes[this.at] as number;
      if (first >= 0x80) fields.push(this.entry(this.integer(bytes, 0x7f)));
      else if (first >= 0x40) fields.push(this.remember(this.literal(bytes, 0x3f)));
      else if (first < 0x20) fields.push(this.literal(bytes, 0x0f));
      else if (fields.length === 0) this.resize(this.integer(bytes, 0x1f));
      else throw undecodable("a table size follows a field");
    }
    return fields;
  }

  private entry(index: number): Field {
    const { table } = this;
    const field =
      index <= STATIC_TABLE.length ? STATIC_TABLE[index - 1] : table[table.length + STATIC_TABLE.length - index];
    if (field === undefined) throw undecodable("an index is outside the table");
    return field;
  }

  private literal(bytes: Buffer, mask: number): Field {
    const index = this.integer(bytes, mask);
    const name = index === 0 ? this.string(bytes) : this.entry(index).name;
    return new Field(name, this.string(bytes));
  }

  private remember(field: Field): Field {
    this.table.push(field);
    this.tableBytes += sizeOf(field);
    this.evict();
    return field;
  }

  private resize(capacity: number): void {
    // The default holds until the peer has seen our settings.
    if (capacity > Math.max(this.maxCapacity, DEFAULT_TABLE_BYTES)) throw undecodable("the table is too large");
    this.capacity = capacity;
    this.evict();
  }

  private evict(): void {
    while (this.tableBytes > this.capacity) this.tableBytes -= sizeOf(this.table.shift() as Field);
  }

  private string(bytes: Buffer): string {
    const first = this.at;
    const length = this.integer(bytes, 0x7f);
    const start = this.at;
    if (length > this.end - start) throw undecodable("a string runs past its block");
    this.at += length;
    return (bytes[first] as number) >= 0x80
      ? decodeHuffman(bytes, start, this.at)
      : bytes.toString("latin1", start, this.at);
  }

  private integer(bytes: Buffer, mask: number): number {
    let value = this.byte(bytes) & mask;
    if (value < mask) return value;
    for (let weight = 1; weight <= 2 ** 28; weight *= 0x80) {
      const byte = this.byte(bytes);
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw undecodable("a number is too long");
  }

  private byte(bytes: Buffer): number {
    if (this.at >= this.end) throw undecodable("a block ends inside a field");
    return bytes[this.at++] as number;
  }
}
