import { randomUUID } from "node:crypto";
import { mkdir, open, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Services } from "../../telemetry/services.ts";
import { decodeState, encodeState, type NodeName, type SavedGroup, UnusableStateError } from "./state-format.ts";

const NAME = "config.state";
const TEMPORARY = `${NAME}.tmp-`;
/** Requests get a turn after each piece. */
const PIECE_CHARACTERS = 64 * 1024;

/** The file in the state directory. It is only ever replaced whole. */
export class StateFile {
  readonly path: string;

  constructor(
    private readonly directory: string,
    private readonly node: NodeName,
    private readonly services: Services,
  ) {
    this.path = join(directory, NAME);
  }

  /** Prepares the directory, and sets aside a file that cannot be used. */
  async load(): Promise<SavedGroup[]> {
    await mkdir(this.directory, { recursive: true, mode: 0o700 });
    const names = await readdir(this.directory);
    for (const name of names) if (name.startsWith(TEMPORARY)) await rm(join(this.directory, name), { force: true });
    if (!names.includes(NAME)) return [];
    try {
      const { uid } = await stat(this.path);
      if (uid !== (process.geteuid?.() ?? uid)) throw new UnusableStateError("belongs to another user");
      return decodeState(await readFile(this.path), this.node);
    } catch (error) {
      if (!(error instanceof UnusableStateError)) throw error;
      const aside = `${this.path}.set-aside-${this.services.clock.now()}`;
      await rename(this.path, aside);
      this.services.log.warn(`${this.path} ${error.message}; it is set aside as ${aside}`);
      return [];
    }
  }

  async save(groups: readonly SavedGroup[]): Promise<void> {
    const temporary = join(this.directory, TEMPORARY + randomUUID());
    try {
      const file = await open(temporary, "wx", 0o600);
      try {
        await writeFile(file, inPieces(encodeState(this.node, groups)));
        await file.sync();
      } finally {
        await file.close();
      }
      await rename(temporary, this.path);
    } finally {
      await rm(temporary, { force: true });
    }
    const directory = await open(this.directory, "r");
    await directory.sync().finally(() => directory.close());
  }
}

function* inPieces(lines: Iterable<string>): Iterable<string> {
  let piece = "";
  for (const line of lines) {
    piece += line;
    if (piece.length < PIECE_CHARACTERS) continue;
    yield piece;
    piece = "";
  }
  yield piece;
}
