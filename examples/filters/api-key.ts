import { defineFilter, reply } from "nuncio";
import { z } from "zod";

export default defineFilter({
  name: "example.api_key",
  config: {
    type: "example.ApiKey",
    schema: z.strictObject({ users: z.array(z.strictObject({ name: z.string(), key: z.string().min(8) })) }),
    sensitive: ["users.key"],
  },
  setup: ({ users }) => new Map(users.map(({ name, key }) => [key, name])),
  create: ({ state: names }) => ({
    onRequestHeaders({ headers }) {
      const name = names.get(headers.get("x-api-key") ?? "");
      if (name === undefined) return reply(401, "Unknown API key\n");
      headers.delete("x-api-key");
      headers.set("x-user", name);
    },
  }),
});
