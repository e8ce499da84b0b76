import { formatAddress } from "../../http/address.ts";
import { addressOf } from "../address-json.ts";
import { type AdminRoute, json, text } from "../route.ts";

export const listenersRoute: AdminRoute = {
  path: "/listeners",
  method: "GET",
  help: "each listener and the address that it is bound to (format=json)",
  handle({ view, control, query }) {
    const bound = [...view.listeners()].flatMap(({ name }) => {
      const address = control?.addressOf(name);
      return address === undefined ? [] : { name, address, additional: control?.additionalAddressesOf(name) ?? [] };
    });
    if (query.get("format") === "json") {
      return json({
        listener_statuses: bound.map(({ name, address, additional }) => ({
          name,
          local_address: addressOf(address),
          ...(additional.length > 0 && { additional_local_addresses: additional.map(addressOf) }),
        })),
      });
    }
    const lines = bound.flatMap(({ name, address, additional }) =>
      [address, ...additional].map((each) => `${name}::${formatAddress(each)}\n`),
    );
    return text(200, lines.join(""));
  },
};
