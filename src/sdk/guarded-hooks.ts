import { inAnyCase } from "../http/any-case-headers.ts";
import type { HeaderSource } from "../http/head.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { FilterHooks } from "../registry/filter.ts";
import { checkHooks } from "./check-hooks.ts";
import { FROM_BODY, FROM_CHUNK, FROM_HEAD, verdict } from "./hook-outcomes.ts";

/** A module runs with no type check. Each mistake caught here would let requests pass a filter meant to stop them. */
export function guarded(created: unknown, stream: StreamInfo): FilterHooks {
  const hooks = checkHooks(created);
  return {
    bufferLimit: hooks.bufferLimit,
    onRequestHeaders:
      hooks.onRequestHeaders && ((head, end) => verdict(hooks.onRequestHeaders?.(lent(head), end), FROM_HEAD)),
    onRequestChunk: hooks.onRequestChunk && ((chunk, end) => verdict(hooks.onRequestChunk?.(chunk, end), FROM_CHUNK)),
    onRequestBody: hooks.onRequestBody && ((body, head) => verdict(hooks.onRequestBody?.(body, lent(head)), FROM_BODY)),
    onRequestTrailers:
      hooks.onRequestTrailers && ((map) => verdict(hooks.onRequestTrailers?.(inAnyCase(map)), FROM_HEAD)),
    onResponseHeaders:
      hooks.onResponseHeaders && ((head, end) => verdict(hooks.onResponseHeaders?.(lent(head), end), FROM_HEAD)),
    onResponseChunk:
      hooks.onResponseChunk && ((chunk, end) => verdict(hooks.onResponseChunk?.(chunk, end), FROM_CHUNK)),
    onResponseBody:
      hooks.onResponseBody && ((body, head) => verdict(hooks.onResponseBody?.(body, lent(head)), FROM_BODY)),
    onResponseTrailers:
      hooks.onResponseTrailers && ((map) => verdict(hooks.onResponseTrailers?.(inAnyCase(map)), FROM_HEAD)),
    onDone:
      hooks.onDone &&
      (() => {
        if (stream.response !== undefined) lent(stream.response);
        return hooks.onDone?.();
      }),
  };
}

function lent<Head extends HeaderSource>(head: Head): Head {
  inAnyCase(head.headers);
  return head;
}
