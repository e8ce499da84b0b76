import type { RequestHead } from "./head.ts";

const GRPC_CONTENT_TYPE = "application/grpc";

/** A flags byte, then the message's length in four. */
export const GRPC_PREFIX_BYTES = 5;

/** One uncompressed message, with its prefix. */
export function grpcFrame(message: Uint8Array): Buffer {
  const frame = Buffer.alloc(GRPC_PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, 1);
  frame.set(message, GRPC_PREFIX_BYTES);
  return frame;
}

export function isGrpcRequest(head: RequestHead): boolean {
  const type = head.headers.get("content-type");
  if (type === undefined || head.path === "" || !type.startsWith(GRPC_CONTENT_TYPE)) return false;
  return type.length === GRPC_CONTENT_TYPE.length || type[GRPC_CONTENT_TYPE.length] === "+";
}

/** gRPC's own table for an HTTP error, from its "HTTP to gRPC status code mapping". */
export function grpcStatusOf(httpStatus: number): number {
  switch (httpStatus) {
    case 400:
      return 13;
    case 401:
      return 16;
    case 403:
      return 7;
    case 404:
      return 12;
    case 429:
    case 502:
    case 503:
    case 504:
      return 14;
    default:
      return 2;
  }
}

/** `grpc-message` is percent-encoded outside printable ASCII. */
export function encodeGrpcMessage(message: Buffer): string {
  let encoded = "";
  for (const byte of message) {
    const plain = byte >= 0x20 && byte < 0x7e && byte !== 0x25;
    encoded += plain ? String.fromCharCode(byte) : `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  }
  return encoded;
}
