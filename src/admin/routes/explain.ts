import { type AdminRoute, json, type Reply } from "../route.ts";

const PARAMETERS = ["listener", "url", "method", "source", "destination", "sni", "alpn", "filter_chain", "draw"];

export const explainRoute: AdminRoute = {
  path: "/explain",
  method: "GET",
  help: `where a request would go, and why (${PARAMETERS.join(", ")}, header)`,
  async handle({ view, query }): Promise<Reply> {
    const { explainLive } = await import("../explain/explain.ts");
    const request = Object.fromEntries(PARAMETERS.map((name) => [name, query.get(name) ?? ""]));
    return json(await explainLive(view, { ...request, header: query.getAll("header") }));
  },
};
