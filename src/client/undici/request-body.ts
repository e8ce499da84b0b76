import type { Readable } from "node:stream";
import { errors, FormData as UndiciFormData, Response as UndiciResponse } from "undici";
import type { HeaderMap } from "../../http/header-map.ts";

export type Chunks = AsyncIterable<unknown> | Iterable<unknown>;

/** Always a copy, so that a retry sends the same bytes whatever the caller does with its buffer, and no filter edits that. */
export function copyBytes(chunk: unknown): Buffer | undefined {
  if (typeof chunk === "string" || chunk instanceof Uint8Array) return Buffer.from(chunk);
  if (ArrayBuffer.isView(chunk)) return Buffer.from(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength));
  return chunk instanceof ArrayBuffer ? Buffer.from(new Uint8Array(chunk)) : undefined;
}

export function isNodeStream(body: unknown): body is Readable {
  const stream = body as Partial<Readable> | null | undefined;
  return typeof stream?.pipe === "function" && typeof stream.on === "function";
}

/** Takes each kind of body that undici does, and adds the headers that the kind implies. Nothing if it is empty. */
export function decodeBody(body: unknown, headers: HeaderMap): Buffer | Chunks | undefined {
  const bytes = body === undefined || body === null ? undefined : (copyBytes(body) ?? chunksOf(body, headers));
  if (bytes !== undefined && !Buffer.isBuffer(bytes)) return bytes;
  declareLength(headers, bytes?.length ?? 0);
  return bytes?.length ? bytes : undefined;
}

function chunksOf(body: NonNullable<unknown>, headers: HeaderMap): Chunks {
  const kind = (body as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
  if (kind === "FormData") {
    // Each copy of undici encodes only its own forms.
    const encoded = body instanceof UndiciFormData ? new UndiciResponse(body) : new Response(body as FormData);
    declareType(headers, encoded.headers.get("content-type"));
    return encoded.body ?? [];
  }
  if (kind === "Blob" || kind === "File") {
    const blob = body as Blob;
    declareType(headers, blob.type);
    declareLength(headers, blob.size);
    return blob.stream();
  }
  if (typeof body === "object" && (Symbol.asyncIterator in body || Symbol.iterator in body)) return body as Chunks;
  throw new errors.InvalidArgumentError("body must be a string, bytes, a Blob, a FormData, a stream or an iterable");
}

function declareType(headers: HeaderMap, type: string | null): void {
  if (type && !headers.has("content-type")) headers.append("content-type", type);
}

function declareLength(headers: HeaderMap, length: number): void {
  const declared = headers.first("content-length");
  if (declared !== undefined && Number(declared) !== length) throw new errors.RequestContentLengthMismatchError();
  if (declared === undefined && length > 0) headers.append("content-length", String(length));
}
