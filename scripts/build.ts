// Bundles src/ into dist/ as CommonJS, which `import` and `require` both load, so a program never holds two copies.
import { chmodSync, copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, isAbsolute, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "rolldown";
import { bundleScript } from "../src/admin/page/bundle-script.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const DIST = process.argv[2] ?? join(ROOT, "dist");

const publicEntries = readdirSync(join(ROOT, "src"))
  .filter((file) => file.endsWith(".ts"))
  .map((file) => [basename(file, ".ts"), `src/${file}`]);

const { output } = await build({
  cwd: ROOT,
  platform: "node",
  input: {
    ...Object.fromEntries(publicEntries),
    "cli/main": "src/cli/main.ts",
    // The code that starts these two looks for them beside itself.
    "lib/worker-main": "src/proxy/workers/worker-main.ts",
    "lib/module-hooks": "src/sdk/module-hooks.ts",
  },
  external: (id) => !id.startsWith(".") && !id.startsWith("src/") && !isAbsolute(id),
  output: {
    dir: DIST,
    format: "cjs",
    strict: true,
    // As deep as a folder of src/, so that "../../proto" leads to the same place from both.
    chunkFileNames: "lib/[name].js",
  },
});

writeFileSync(join(DIST, "package.json"), '{ "type": "commonjs" }\n');
chmodSync(join(DIST, "cli/main.js"), 0o755);

const written = new Set(output.map(({ fileName }) => join(DIST, fileName)));
for (const file of readdirSync(DIST, { recursive: true, encoding: "utf8" })) {
  const stale = file.endsWith(".d.ts")
    ? !existsSync(join(ROOT, "src", file.replace(/\.d\.ts$/, ".ts")))
    : file.endsWith(".js") && !written.has(join(DIST, file));
  if (stale) rmSync(join(DIST, file));
}

// The admin page's routes look for these beside their own code.
const PAGE = join(DIST, "lib/browser");
mkdirSync(PAGE, { recursive: true });
writeFileSync(join(PAGE, "page.js"), await bundleScript());
for (const file of ["index.html", "page.css"])
  copyFileSync(join(ROOT, "src/admin/page/browser", file), join(PAGE, file));
