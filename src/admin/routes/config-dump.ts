import { selectDump } from "../config-dump.ts";
import { printDump } from "../dump-output.ts";
import { type AdminRoute, jsonStream } from "../route.ts";
import { DUMP_SECTIONS } from "../sections.ts";

export const configDumpRoute: AdminRoute = {
  path: "/config_dump",
  method: "GET",
  help: "the config in use (name_regex, resource, mask, include_eds)",
  handle({ view, query }) {
    const dump = selectDump(view, DUMP_SECTIONS, {
      nameRegex: query.get("name_regex") ?? "",
      resource: query.get("resource") ?? "",
      mask: query.get("mask") ?? "",
      includeEds: query.has("include_eds"),
    });
    return jsonStream(printDump(view.schema, dump));
  },
};
