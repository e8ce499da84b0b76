import { createHash } from "node:crypto";

/** The resources of one type from one source. */
export interface SavedGroup {
  readonly source: string;
  readonly type: string;
  readonly version: string;
  /** Milliseconds since the epoch. */
  readonly savedAt: number;
  readonly resources: ReadonlyMap<string, Uint8Array>;
  /** Names that were asked for and did not come. */
  readonly absent: readonly string[];
  /** Names that were left out for their secrets. */
  readonly withheld: readonly string[];
}

export type NodeName = Readonly<{ id: string; cluster: string }>;

/** The file is cut, damaged or someone else's. The message completes "the file ...". */
export class UnusableStateError extends Error {}

const MAGIC = "nuncio-state ";
const FIRST_LINE = `${MAGIC}1\n`;
const LAST_LINE_BYTES = "sha256 \n".length + 64;
const NEWLINE = 0x0a;

/** The lines of a file, as docs/state.md describes them. */
export function* encodeState(node: NodeName, groups: readonly SavedGroup[]): Iterable<string> {
  const hash = createHash("sha256");
  for (const line of contentLines(node, groups)) {
    hash.update(line);
    yield line;
  }
  yield `sha256 ${hash.digest("hex")}\n`;
}

function* contentLines({ id, cluster }: NodeName, groups: readonly SavedGroup[]): Iterable<string> {
  const line = (record: object): string => `${JSON.stringify(record)}\n`;
  yield FIRST_LINE;
  yield line({ id, cluster });
  for (const { source, type, version, savedAt, absent, withheld, resources } of groups) {
    yield line({ source, type, version, saved_at: savedAt, absent, withheld });
    for (const [name, { buffer, byteOffset, length }] of resources) {
      // Base64 needs no escaping, and one resource can be megabytes long.
      yield `{"name":${JSON.stringify(name)},"bytes":"${Buffer.from(buffer, byteOffset, length).toString("base64")}"}\n`;
    }
  }
}

/** Throws an UnusableStateError unless the file is whole and this node's. */
export function decodeState(file: Buffer, node: NodeName): SavedGroup[] {
  const [owner, ...records] = recordsOf(checkedContent(file));
  if (owner?.id !== node.id || owner.cluster !== node.cluster) {
    throw new UnusableStateError("was saved by a node with another id or cluster");
  }
  const groups: (SavedGroup & { resources: Map<string, Uint8Array> })[] = [];
  for (const { source, type, version, saved_at: savedAt, absent, withheld, name, bytes } of records) {
    const group = groups.at(-1);
    if (group !== undefined && isText(name) && isText(bytes)) group.resources.set(name, Buffer.from(bytes, "base64"));
    else if (
      isText(source) &&
      isText(type) &&
      isText(version) &&
      isTime(savedAt) &&
      isNames(absent) &&
      isNames(withheld)
    ) {
      groups.push({ source, type, version, savedAt, absent, withheld, resources: new Map() });
    } else throw new UnusableStateError("has a line that is neither a group nor a resource");
  }
  return groups;
}

function checkedContent(file: Buffer): Buffer {
  const start = file.toString("latin1", 0, FIRST_LINE.length);
  if (!FIRST_LINE.startsWith(start)) {
    throw new UnusableStateError(start.startsWith(MAGIC) ? "has an unknown format version" : "is not a state file");
  }
  const content = file.subarray(0, Math.max(0, file.length - LAST_LINE_BYTES));
  if (file.toString("latin1", content.length) !== `sha256 ${createHash("sha256").update(content).digest("hex")}\n`) {
    throw new UnusableStateError("is cut short or damaged");
  }
  return content.subarray(FIRST_LINE.length);
}

function* recordsOf(lines: Buffer): Iterable<Readonly<Record<string, unknown>>> {
  for (let start = 0; start < lines.length; ) {
    const end = lines.indexOf(NEWLINE, start) + 1 || lines.length;
    try {
      yield { ...JSON.parse(lines.toString("utf8", start, end)) };
    } catch {
      throw new UnusableStateError("has a line that is not JSON");
    }
    start = end;
  }
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function isTime(value: unknown): value is number {
  return typeof value === "number" && !Number.isNaN(new Date(value).getTime());
}

function isNames(value: unknown): value is string[] {
  return Array.isArray(value) && value.every(isText);
}
