const SMALL_CHUNK_BYTES = 4096;

/** Joins small chunks, so that tiny frames cannot take far more memory than the bytes that they carry. */
export function enqueue(queue: Buffer[], chunk: Buffer): void {
  if (chunk.length === 0) return;
  const last = queue.at(-1);
  if (last === undefined || last.length >= SMALL_CHUNK_BYTES || chunk.length >= SMALL_CHUNK_BYTES) queue.push(chunk);
  else queue[queue.length - 1] = Buffer.concat([last, chunk]);
}
