import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ROOT } from "./paths.ts";

/** A new project that holds the unpacked tarball. Beside it are only its declared dependencies and Node's types. */
export function installPackage() {
  const project = realpathSync(mkdtempSync(join(tmpdir(), "nuncio-package-")));
  const folder = join(project, "node_modules/nuncio");
  mkdirSync(folder, { recursive: true });
  const packed = execFileSync("npm", ["pack", "--silent", "--pack-destination", project], { cwd: ROOT });
  execFileSync("tar", ["-xf", join(project, packed.toString().trim()), "-C", folder, "--strip-components=1"]);
  const { dependencies } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  for (const name of [...Object.keys(dependencies), "@types/node"]) {
    const link = join(project, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, "node_modules", name), link);
  }
  return project;
}
