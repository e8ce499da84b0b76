// Sends a request that got 429 to the next cluster of a list.
import { defineFilter } from "nuncio";
import { z } from "zod";

export default defineFilter({
  name: "example.fall_back",
  runs: ["attempt"],
  config: { type: "example.FallBack", schema: z.strictObject({ clusters: z.array(z.string()).min(1) }) },
  create: ({ config: { clusters }, attempt }) => ({
    onResponseHeaders({ status }) {
      if (status !== 429) return;
      const untried = clusters.slice(clusters.indexOf(attempt.cluster) + 1);
      for (const cluster of untried) if (attempt.retry({ cluster })) return;
    },
  }),
});
