import { inAnyCase } from "../http/any-case-headers.ts";
import type { HeaderSource } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { FilterHooks, Outcome } from "../registry/filter.ts";
import { type EditCheck, watchFields, watchRequest, watchResponse } from "./check-edits.ts";
import { checkHooks } from "./check-hooks.ts";
import { FROM_BODY, FROM_CHUNK, FROM_HEAD, verdict } from "./hook-outcomes.ts";

/** Wraps a user's hooks, so that a mistake in one fails its request before any door or later filter sees it. */
export function guarded(created: unknown, stream: StreamInfo): FilterHooks {
  const hooks = checkHooks(created);
  return {
    bufferLimit: hooks.bufferLimit,
    onRequestHeaders: headHook(hooks.onRequestHeaders?.bind(hooks), watchRequest),
    onRequestChunk: chunkHook(hooks.onRequestChunk?.bind(hooks)),
    onRequestBody: bodyHook(hooks.onRequestBody?.bind(hooks), watchRequest),
    onRequestTrailers: trailersHook(hooks.onRequestTrailers?.bind(hooks)),
    onResponseHeaders: headHook(hooks.onResponseHeaders?.bind(hooks), watchResponse),
    onResponseChunk: chunkHook(hooks.onResponseChunk?.bind(hooks)),
    onResponseBody: bodyHook(hooks.onResponseBody?.bind(hooks), watchResponse),
    onResponseTrailers: trailersHook(hooks.onResponseTrailers?.bind(hooks)),
    onDone:
      hooks.onDone &&
      (() => {
        if (stream.response !== undefined) lent(stream.response);
        return hooks.onDone?.();
      }),
  };
}

function headHook<Head extends HeaderSource>(
  hook: ((head: Head, end: boolean) => unknown) | undefined,
  watch: (head: Head) => EditCheck,
): ((head: Head, end: boolean) => Outcome) | undefined {
  if (hook === undefined) return undefined;
  return (head, end) => {
    const checkEdits = watch(head);
    return verdict(hook(lent(head), end), FROM_HEAD, checkEdits);
  };
}

function chunkHook(hook: FilterHooks["onRequestChunk"]): FilterHooks["onRequestChunk"] {
  return hook && ((chunk, end) => verdict(hook(chunk, end), FROM_CHUNK));
}

function bodyHook<Head extends HeaderSource>(
  hook: ((body: Buffer, head: Head) => unknown) | undefined,
  watch: (head: Head) => EditCheck,
): ((body: Buffer, head: Head) => Outcome<Buffer>) | undefined {
  if (hook === undefined) return undefined;
  return (body, head) => {
    const checkEdits = watch(head);
    return verdict(hook(body, lent(head)), FROM_BODY, checkEdits);
  };
}

function trailersHook(hook: ((trailers: HeaderMap) => unknown) | undefined): FilterHooks["onRequestTrailers"] {
  if (hook === undefined) return undefined;
  return (trailers) => {
    const checkEdits = watchFields(trailers);
    return verdict(hook(inAnyCase(trailers)), FROM_HEAD, checkEdits);
  };
}

function lent<Head extends HeaderSource>(head: Head): Head {
  inAnyCase(head.headers);
  return head;
}
