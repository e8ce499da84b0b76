import { selectDump } from "../config-dump.ts";
import { printDump } from "../dump-output.ts";
import { requestOf } from "../dump-query.ts";
import { inChunks } from "../pacing.ts";
import { type AdminRoute, jsonStream } from "../route.ts";
import { DUMP_SECTIONS } from "../sections.ts";

export const configDumpRoute: AdminRoute = {
  path: "/config_dump",
  method: "GET",
  help: "the config in use (name_regex, resource, mask, include_eds, metadata, state, predicate, virtual_host)",
  async handle({ view, query, signal }) {
    const dump = await selectDump(view, DUMP_SECTIONS, requestOf(query), () => signal.aborted);
    return jsonStream(inChunks(printDump(view.schema, dump)));
  },
};
