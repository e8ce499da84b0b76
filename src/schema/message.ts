import type { Messages } from "./generated/messages.ts";

export type TypeName = keyof Messages;

/**
 * A message in memory. A field is absent when it is unset or at its proto3 default; a oneof member, an `optional`
 * field or a wrapper type is present whenever it was set.
 */
export type Message<N extends TypeName> = Messages[N];

/** A message whose type is known only at run time. */
export type UnknownMessage = Readonly<Record<string, unknown>>;

export type Any = Readonly<{ type_url: string; value: Uint8Array }>;

/** Also the form of a Timestamp, counted from the Unix epoch. */
export type Duration = Readonly<{ seconds: number; nanos: number }>;

export type Json = null | boolean | number | string | readonly Json[] | JsonObject;
export type JsonObject = { readonly [key: string]: Json };

/** Whole milliseconds, rounded down as in Envoy. */
export function toMs(duration: Duration): number;
export function toMs(duration: Duration | undefined): number | undefined;
export function toMs(duration: Duration | undefined): number | undefined {
  return duration && duration.seconds * 1000 + Math.trunc(duration.nanos / 1e6);
}

export function typeUrlOf(typeName: string): string {
  return `type.googleapis.com/${typeName}`;
}

export function typeNameOf(typeUrl: string): string {
  return typeUrl.slice(typeUrl.lastIndexOf("/") + 1);
}
