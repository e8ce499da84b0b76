import type { Http2Session, SessionOptions } from "node:http2";
import { createRequire } from "node:module";
import type { Http2Options } from "../resources/http2-options.ts";
import type { HeaderLimits } from "./http2-fields.ts";

// RFC 9113, sections 6.2 and 7.
export const END_STREAM_FLAG = 0x1;
export const ErrorCode = Object.freeze({ none: 0x0, protocol: 0x1, refusedStream: 0x7, cancel: 0x8, connect: 0xa });

/** In megabytes. Flow control bounds memory already, and at Node's default of 10 a busy session resets streams. */
const SESSION_MEMORY = 1024 * 1024;
/** Keeps Node's own limit, which resets with another code than Envoy, for blocks that are far too long. */
const SPARE_FIELDS = 1000;
/** The most that Envoy can be set to take. Node ends a whole session over one header block that passes its limit. */
const LARGEST_HEADER_BLOCK = 8192 * 1024;

export function loadHttp2(): typeof import("node:http2") {
  return createRequire(import.meta.url)("node:http2");
}

export function sessionOptions(options: Http2Options, limits: HeaderLimits): SessionOptions {
  return {
    maxSessionMemory: SESSION_MEMORY,
    maxHeaderListPairs: limits.maxHeadersCount + SPARE_FIELDS,
    maxSendHeaderBlockLength: LARGEST_HEADER_BLOCK,
    maxDeflateDynamicTableSize: options.headerTableBytes,
    settings: {
      enablePush: false,
      headerTableSize: options.headerTableBytes,
      initialWindowSize: options.streamWindowBytes,
      maxConcurrentStreams: options.maxConcurrentStreams,
    },
  };
}

export function openConnectionWindow(session: Http2Session, options: Http2Options): void {
  session.once("connect", () => {
    if (!session.destroyed) session.setLocalWindowSize(options.connectionWindowBytes);
  });
}
