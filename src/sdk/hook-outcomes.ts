import { LocalReply } from "../http/local-reply.ts";
import type { BodyPieces, Outcome } from "../registry/filter.ts";
import type { EditCheck } from "./check-edits.ts";

/** What one kind of hook may return, besides a reply or nothing. */
export interface Allowed<Replacement> {
  replaces(outcome: unknown): outcome is Replacement;
  readonly rule: string;
}

export const FROM_HEAD: Allowed<never> = {
  replaces: (_outcome): _outcome is never => false,
  rule: "a headers or trailers hook may return only reply() or nothing",
};

export const FROM_BODY: Allowed<Buffer> = {
  replaces: (outcome): outcome is Buffer => outcome instanceof Uint8Array,
  rule: "a body hook may return only a Buffer, reply() or nothing",
};

export const FROM_CHUNK: Allowed<Buffer | BodyPieces> = {
  replaces: (outcome): outcome is Buffer | BodyPieces =>
    outcome instanceof Uint8Array || Symbol.asyncIterator in Object(outcome),
  rule: "a chunk hook may return only a Buffer, an async iterable of them, reply() or nothing",
};

/** Throws, or rejects, if a user's hook gave what it may not, or lets a message go on that it has made invalid. */
export function verdict<Replacement>(
  outcome: unknown,
  allowed: Allowed<Replacement>,
  checkEdits?: EditCheck,
): Outcome<Replacement> {
  if (outcome instanceof LocalReply) return outcome;
  if (typeof (outcome as Partial<Promise<unknown>> | undefined)?.then === "function") {
    return Promise.resolve(outcome).then((settled) => verdict(settled, allowed, checkEdits));
  }
  checkEdits?.();
  if (outcome === undefined || outcome === null) return undefined;
  if (allowed.replaces(outcome)) return outcome;
  throw new TypeError(allowed.rule);
}
