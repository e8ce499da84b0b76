import type { FieldPath } from "../schema/field-path.ts";
import type { Logger } from "../telemetry/logger.ts";

const MAX_FIELDS = 1000;
const MAX_TEXTS_PER_FIELD = 5;

/** Logs a note for the first resource that has it, so that 10,000 similar clusters make one line. */
export class NoteLog {
  private readonly logged = new Map<string, Set<string>>();

  constructor(private readonly log: Logger) {}

  report(kind: string, name: string, notes: FieldPath["notes"]): void {
    for (const note of notes) {
      if (!this.isNew(`${kind}.${withoutSubscripts(note.path)}`, note.text)) continue;
      const text = note.kind === "inert" ? `has no effect: ${note.text}` : note.text;
      const where = note.path === "" ? "" : ` ${note.path}:`;
      this.log.warn(`${kind} ${JSON.stringify(name)}:${where} ${text} (logged once for all resources)`);
    }
  }

  private isNew(field: string, text: string): boolean {
    const texts = this.logged.get(field) ?? new Set();
    if (texts.has(text) || texts.size >= MAX_TEXTS_PER_FIELD) return false;
    if (texts.size === 0 && this.logged.size >= MAX_FIELDS) return false;
    this.logged.set(field, texts.add(text));
    return true;
  }
}

function withoutSubscripts(path: string): string {
  return path
    .split("[")
    .map((part) => part.slice(part.lastIndexOf("]") + 1))
    .join("");
}
