import { inAnyCase } from "../http/any-case-headers.ts";
import type { HeaderSource } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { FilterHooks, Outcome } from "../registry/filter.ts";
import { checkHooks } from "./check-hooks.ts";

/** A module runs with no type check. Each mistake caught here would let requests pass a filter meant to stop them. */
export function guarded(created: unknown, stream: StreamInfo): FilterHooks {
  const hooks = checkHooks(created);
  return {
    bufferLimit: hooks.bufferLimit,
    onRequestHeaders: hooks.onRequestHeaders && ((head, end) => verdict(hooks.onRequestHeaders?.(lent(head), end))),
    onRequestChunk: hooks.onRequestChunk?.bind(hooks),
    onRequestBody: hooks.onRequestBody && ((body, head) => hooks.onRequestBody?.(body, lent(head))),
    onRequestTrailers: hooks.onRequestTrailers && ((map) => verdict(hooks.onRequestTrailers?.(inAnyCase(map)))),
    onResponseHeaders: hooks.onResponseHeaders && ((head, end) => verdict(hooks.onResponseHeaders?.(lent(head), end))),
    onResponseChunk: hooks.onResponseChunk?.bind(hooks),
    onResponseBody: hooks.onResponseBody && ((body, head) => hooks.onResponseBody?.(body, lent(head))),
    onResponseTrailers: hooks.onResponseTrailers && ((map) => verdict(hooks.onResponseTrailers?.(inAnyCase(map)))),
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

function verdict(outcome: unknown): Outcome {
  if (outcome === undefined || outcome === null) return undefined;
  if (outcome instanceof LocalReply) return outcome;
  if (typeof (outcome as Partial<Promise<unknown>>).then === "function") return Promise.resolve(outcome).then(verdict);
  throw new TypeError("a headers or trailers hook may return only reply() or nothing");
}
