import { readFile } from "node:fs/promises";
import { extname } from "node:path";

/** A file of the page. The package holds the script ready-made; in the source tree it is bundled on request. */
export async function readPageFile(name: string): Promise<string> {
  if (name !== "page.js" || extname(import.meta.url) !== ".ts") {
    return readFile(new URL(`browser/${name}`, import.meta.url), "utf8");
  }
  // A computed address keeps the bundler out of the package.
  const bundler: typeof import("./bundle-script.ts") = await import(new URL("bundle-script.ts", import.meta.url).href);
  return bundler.bundleScript();
}
