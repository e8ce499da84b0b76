export { XdsDispatcher, type XdsDispatcherOptions } from "./client/undici/xds-dispatcher.ts";
