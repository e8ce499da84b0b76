import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

/** The two messages that a route inherits settings from. */
export interface HostLevels {
  readonly table: Message<"envoy.config.route.v3.RouteConfiguration">;
  readonly tableAt: FieldPath;
  readonly host: Message<"envoy.config.route.v3.VirtualHost">;
  readonly hostAt: FieldPath;
}
