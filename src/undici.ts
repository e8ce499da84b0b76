import { XdsDispatcher as MeshDispatcher, type XdsDispatcherOptions } from "./client/undici/xds-dispatcher.ts";

/** The types of the built-in `fetch` describe another version of undici, whose dispatchers differ only in type. */
type BuiltInDispatcher = RequestInit extends { dispatcher?: infer Known } ? NonNullable<Known> : unknown;

export type { XdsDispatcherOptions };
export type XdsDispatcher = MeshDispatcher & BuiltInDispatcher;

/** An undici dispatcher that sends each request through the API listener that its URL names. */
export const XdsDispatcher = MeshDispatcher as unknown as new (options?: XdsDispatcherOptions) => XdsDispatcher;
