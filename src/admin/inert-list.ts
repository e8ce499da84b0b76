import type { ConfigView } from "../runtime/config-view.ts";
import type { Note } from "../schema/field-path.ts";
import type { Resource } from "../xds/resource.ts";
import { heldResources } from "./held-resources.ts";

type Remark = Readonly<{ path: string; reason: string }>;

interface NotedResource {
  readonly type: string;
  readonly name: string;
  readonly version_info: string | undefined;
  readonly inert: readonly Remark[];
  readonly warnings: readonly Remark[];
}

function remarks(notes: readonly Note[], wanted: Note["kind"]): Remark[] {
  return notes.filter(({ kind }) => kind === wanted).map(({ path, text }) => ({ path, reason: text }));
}

/** Every accepted resource that has inert fields or warnings. */
export function listInert(view: ConfigView): NotedResource[] {
  const noted: NotedResource[] = [];
  const add = (type: string, { name, version, notes }: Resource<unknown>): void => {
    if (notes.length === 0) return;
    noted.push({
      type,
      name,
      version_info: version,
      inert: remarks(notes, "inert"),
      warnings: remarks(notes, "warning"),
    });
  };
  add("envoy.config.bootstrap.v3.Bootstrap", view.bootstrap);
  for (const { typeName, resource } of heldResources(view)) {
    if (resource !== undefined) add(typeName, resource);
  }
  return noted;
}
