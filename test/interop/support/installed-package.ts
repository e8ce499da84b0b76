import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { ROOT } from "./paths.ts";

async function run(cwd, command, ...args) {
  // What `npm run` tells its scripts about this project must not reach another npm.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name !== "npm_config_local_prefix"));
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

export function npmInstall(project, what) {
  return run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", what);
}

async function newProject(project, what) {
  mkdirSync(project);
  // Without this, npm would install into any folder above that has a package.json.
  writeFileSync(join(project, "package.json"), "{}");
  await npmInstall(project, what);
  return project;
}

/** A repository of the work tree as it is, with nothing built. */
async function snapshot(repository) {
  const files = await run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0")) {
    if (file !== "" && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((s) => ["-c", s]);
  for (const args of [["init"], ["add", "."], ["commit", "--quiet", "--no-verify", "-m", "Snapshot"]]) {
    await run(repository, "git", ...settings, ...args);
  }
}

/** Makes two projects in `folder`: one installs the tarball of `npm pack`, the other a git URL. */
export async function installPackage(folder) {
  const repository = join(folder, "repository");
  await snapshot(repository);
  symlinkSync(join(ROOT, "node_modules"), join(repository, "node_modules"));
  const fromTarball = async () => {
    const name = await run(repository, "npm", "pack", "--silent");
    return newProject(join(folder, "tarball"), join(repository, name.trim()));
  };
  const [tarball, git] = await Promise.all([
    fromTarball(),
    newProject(join(folder, "git"), `git+${pathToFileURL(repository)}`),
  ]);
  return { tarball, git };
}
