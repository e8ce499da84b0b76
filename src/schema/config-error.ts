/** A field name, a list index or a map key. */
export type PathSegment = string | number | Readonly<{ key: string }>;

export type ResourceId = Readonly<{ kind: string; name: string }>;

/** Config that cannot be used. The message may be all that an operator sees, so it names the resource and field. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly code = "XDS_INVALID_CONFIG";
  readonly resource: ResourceId;
  readonly path: readonly PathSegment[];
  readonly problem: string;

  constructor(resource: ResourceId, path: readonly PathSegment[], problem: string) {
    const subject = resource.name === "" ? resource.kind : `${resource.kind} ${JSON.stringify(resource.name)}`;
    super([subject, formatPath(path), problem].filter((part) => part !== "").join(": "));
    this.resource = resource;
    this.path = path;
    this.problem = problem;
  }
}

export function formatPath(path: readonly PathSegment[]): string {
  return path
    .map((segment, i) => {
      if (typeof segment === "string") return i === 0 ? segment : `.${segment}`;
      return `[${typeof segment === "number" ? segment : JSON.stringify(segment.key)}]`;
    })
    .join("");
}
