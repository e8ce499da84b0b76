import { GRPC_PREFIX_BYTES } from "../../http/grpc.ts";
import type { ResponseHead } from "../../http/head.ts";

export function isGrpcResponse({ status, headers }: ResponseHead): boolean {
  const type = headers.get("content-type") ?? "";
  return status === 200 && (type === "application/grpc" || type.startsWith("application/grpc+"));
}

/** Follows the frames of a gRPC body from chunk to chunk, and keeps none of its bytes. */
export class FrameScanner {
  /** How many frames have begun. */
  count = 0;
  private prefixRead = 0;
  private remaining = 0;

  /** Calls `onFrameEnd` with the offset just after each frame that ends in this chunk. */
  scan(chunk: Buffer, onFrameEnd?: (offset: number) => void): void {
    let offset = 0;
    while (offset < chunk.length) {
      if (this.prefixRead < GRPC_PREFIX_BYTES) {
        if (this.prefixRead === 0) this.count++;
        else this.remaining = this.remaining * 256 + chunk.readUInt8(offset);
        this.prefixRead++;
        offset++;
      } else {
        const taken = Math.min(this.remaining, chunk.length - offset);
        this.remaining -= taken;
        offset += taken;
      }
      if (this.prefixRead === GRPC_PREFIX_BYTES && this.remaining === 0) {
        this.prefixRead = 0;
        onFrameEnd?.(offset);
      }
    }
  }
}
