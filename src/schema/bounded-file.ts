import { closeSync, constants, openSync, readSync } from "node:fs";
import { open } from "node:fs/promises";

export const MIB = 1024 * 1024;

/** The same as for a control plane's message. */
const MAX_CONFIG_BYTES = 256 * MIB;
const MAX_DATA_BYTES = 64 * MIB;
const PIECE_BYTES = 64 * 1024;

// Bytes are counted as they come, since a pipe or a device has no size to ask for.

export async function readConfigBytes(path: string): Promise<Buffer> {
  const file = await open(path);
  try {
    if ((await file.stat()).size > MAX_CONFIG_BYTES) throw tooLarge(MAX_CONFIG_BYTES);
    const stream = file.createReadStream({ end: MAX_CONFIG_BYTES });
    const pieces: Buffer[] = await stream.toArray();
    if (stream.bytesRead > MAX_CONFIG_BYTES) throw tooLarge(MAX_CONFIG_BYTES);
    return Buffer.concat(pieces);
  } finally {
    await file.close();
  }
}

export function readConfigBytesSync(path: string): Buffer {
  return readUpTo(MAX_CONFIG_BYTES, openSync(path, "r"));
}

/** For a file that config names. It never waits for a pipe's writer, as all traffic would wait too. */
export function readDataBytes(path: string): Buffer {
  return readUpTo(MAX_DATA_BYTES, openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
}

function readUpTo(limit: number, descriptor: number): Buffer {
  try {
    const pieces: Buffer[] = [];
    for (let total = 0; total <= limit; ) {
      const piece = Buffer.allocUnsafe(PIECE_BYTES);
      const length = readSync(descriptor, piece);
      if (length === 0) return Buffer.concat(pieces);
      pieces.push(piece.subarray(0, length));
      total += length;
    }
    throw tooLarge(limit);
  } finally {
    closeSync(descriptor);
  }
}

function tooLarge(limit: number): Error {
  return new Error(`it is larger than ${limit / MIB} MiB`);
}
