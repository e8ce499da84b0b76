// Two scripts write docs/support.md, and each keeps the other's part. The part on real configs comes last.
import { readFileSync, writeFileSync } from "node:fs";

const PAGE = new URL("../docs/support.md", import.meta.url);

export const CORPUS_HEADING = "\n## Real configs\n";

export type SupportPage = Readonly<{ tables: string; corpus: string }>;

export function readSupportPage(): SupportPage {
  const text = readFileSync(PAGE, "utf8");
  const start = text.indexOf(CORPUS_HEADING);
  return start === -1 ? { tables: text, corpus: "" } : { tables: text.slice(0, start), corpus: text.slice(start) };
}

export function writeSupportPage(part: Partial<SupportPage>): void {
  const { tables, corpus } = { ...readSupportPage(), ...part };
  writeFileSync(PAGE, tables + corpus);
}
