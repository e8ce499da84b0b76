// Not part of the package, which holds the result.
import { fileURLToPath } from "node:url";
import { build } from "rolldown";

/** The browser code as one JavaScript module. */
export async function bundleScript(): Promise<string> {
  const input = fileURLToPath(new URL("browser/main.ts", import.meta.url));
  const { output } = await build({
    input,
    platform: "browser",
    write: false,
    experimental: { attachDebugInfo: "none" },
  });
  return output[0].code;
}
