import { ENTRY_OVERHEAD_BYTES } from "./field.ts";
import { DEFAULT_TABLE_BYTES } from "./frames.ts";
import { STATIC_TABLE } from "./static-table.ts";

const MOST_NAMES = 256;
const LONGEST_REMEMBERED_NAME = 256;
const LONGEST_INTEGER_BYTES = 6;
/** Up to this length, a loop beats the call that copies a string. */
const SHORT_STRING = 48;
/** A table that several clients share would let one of them test guesses at these (RFC 7541, 7.1). */
const SECRET: ReadonlySet<string> = new Set(["authorization", "proxy-authorization", "cookie", "set-cookie"]);

/** What has been sent under one name. */
class NameHistory {
  lastValue: string | undefined = undefined;
  tableValue: string | undefined = undefined;
  /** How many entries the table had been given once it had `tableValue`. */
  serial = 0;
  readonly staticIndex: number;
  readonly secret: boolean;

  constructor(name: string) {
    this.staticIndex = STATIC_TABLE.findIndex((field) => field.name === name) + 1;
    this.secret = SECRET.has(name);
  }
}

/**
 * Writes the header blocks of one connection, in order (RFC 7541). A value enters the table when it comes twice in a
 * row, so that ids and other values that never repeat push nothing out. Strings are sent as they are.
 */
export class HpackEncoder {
  private readonly names = new Map<string, NameHistory>();
  /** Of the table's entries, from the oldest. */
  private readonly sizes: number[] = [];
  private tableBytes = 0;
  private added = 0;
  private capacity = DEFAULT_TABLE_BYTES;
  /** The least that the capacity has been since the peer was last told of it. */
  private lowestUntold: number | undefined = undefined;

  constructor(private readonly maxCapacity: number) {
    this.limitTable(DEFAULT_TABLE_BYTES);
  }

  static mostBytes(fields: readonly string[]): number {
    let bytes = 2 * LONGEST_INTEGER_BYTES;
    for (const text of fields) bytes += text.length + LONGEST_INTEGER_BYTES + 1;
    return bytes;
  }

  limitTable(peerLimit: number): void {
    const capacity = Math.min(peerLimit, this.maxCapacity);
    if (capacity === this.capacity) return;
    this.capacity = capacity;
    this.lowestUntold = Math.min(capacity, this.lowestUntold ?? capacity);
    this.evict();
  }

  /** `fields` is name, value, name, value. Gives the offset after the block. */
  encode(fields: readonly string[], out: Buffer, start: number): number {
    let at = start;
    if (this.lowestUntold !== undefined) {
      if (this.lowestUntold < this.capacity) at = writeInteger(out, at, 0x20, 0x1f, this.lowestUntold);
      at = writeInteger(out, at, 0x20, 0x1f, this.capacity);
      this.lowestUntold = undefined;
    }
    for (let index = 0; index < fields.length; index += 2) {
      at = this.writeField(fields[index] as string, fields[index + 1] as string, out, at);
    }
    return at;
  }

  private writeField(name: string, value: string, out: Buffer, start: number): number {
    const history = this.names.get(name) ?? this.meet(name);
    const age = this.added - history.serial;
    const tableIndex = age < this.sizes.length ? STATIC_TABLE.length + 1 + age : 0;
    if (tableIndex > 0 && history.tableValue === value) return writeInteger(out, start, 0x80, 0x7f, tableIndex);
    const nameIndex = history.staticIndex || tableIndex;
    const size = name.length + value.length + ENTRY_OVERHEAD_BYTES;
    const fits = !history.secret && size <= this.capacity / 2;
    let at: number;
    if (fits && history.lastValue === value) {
      at = writeInteger(out, start, 0x40, 0x3f, nameIndex);
      history.tableValue = value;
      history.serial = ++this.added;
      this.sizes.push(size);
      this.tableBytes += size;
      this.evict();
    } else at = writeInteger(out, start, history.secret ? 0x10 : 0, 0x0f, nameIndex);
    if (fits) history.lastValue = value;
    if (nameIndex === 0) at = writeString(out, at, name);
    return writeString(out, at, value);
  }

  private meet(name: string): NameHistory {
    if (this.names.size >= MOST_NAMES) this.names.clear();
    const history = new NameHistory(name);
    if (name.length <= LONGEST_REMEMBERED_NAME) this.names.set(name, history);
    return history;
  }

  private evict(): void {
    while (this.tableBytes > this.capacity) this.tableBytes -= this.sizes.shift() as number;
  }
}

function writeInteger(out: Buffer, start: number, pattern: number, mask: number, value: number): number {
  let at = start;
  out[at++] = pattern | Math.min(value, mask);
  if (value < mask) return at;
  let rest = value - mask;
  for (; rest >= 0x80; rest >>>= 7) out[at++] = 0x80 | (rest & 0x7f);
  out[at++] = rest;
  return at;
}

function writeString(out: Buffer, start: number, text: string): number {
  const { length } = text;
  const at = writeInteger(out, start, 0, 0x7f, length);
  if (length > SHORT_STRING) out.write(text, at, "latin1");
  else for (let index = 0; index < length; index++) out[at + index] = text.charCodeAt(index);
  return at + length;
}
