import { type AdminRoute, json } from "../route.ts";

export const runtimeRoute: AdminRoute = {
  path: "/runtime",
  method: "GET",
  help: "the runtime values, layer by layer",
  handle({ view, services }) {
    const { layers } = services.runtimeValues;
    const keys = [...new Set(layers.flatMap((layer) => [...layer.keys()]))].sort();
    const entries = keys.map((key) => [
      key,
      {
        layer_values: layers.map((layer) => layer.get(key)?.text ?? ""),
        final_value: layers.findLast((layer) => layer.has(key))?.get(key)?.text ?? "",
      },
    ]);
    const names = view.bootstrap.value.layered_runtime?.layers?.map(({ name = "" }) => name);
    return json({ layers: names ?? [], entries: Object.fromEntries(entries) });
  },
};
