import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { CACHE } from "../../test/interop/support/paths.ts";

export const BENCH_CACHE = join(CACHE, "bench");
export const HTTP_PROXY_VERSION = "2.0.1";

/** Each tool's Debian package, and the libraries that a base system lacks. */
const PACKAGES = {
  nginx: ["nginx"],
  wrk: ["wrk", "libluajit-5.1-2", "libluajit-5.1-common"],
  h2load: ["nghttp2-client", "libnghttp2-14", "libev4", "libjemalloc2"],
};

/** Returns the command that runs a tool: from PATH, or else unpacked into the cache, which needs no root. */
export function installTool(name: keyof typeof PACKAGES): string[] {
  const find = (folders: string[]): string | undefined => folders.map((f) => join(f, name)).find(existsSync);
  const installed = find((process.env.PATH ?? "").split(delimiter));
  if (installed) return [installed];

  const home = join(BENCH_CACHE, name);
  const folders = [join(home, "usr/bin"), join(home, "usr/sbin")];
  if (!find(folders)) {
    mkdirSync(home, { recursive: true });
    execFileSync("apt-get", ["download", "-qq", ...PACKAGES[name]], { cwd: home, stdio: "inherit" });
    for (const file of readdirSync(home).filter((entry) => entry.endsWith(".deb"))) {
      execFileSync("dpkg", ["-x", file, "."], { cwd: home, stdio: "inherit" });
    }
  }
  const binary = find(folders);
  if (!binary) throw new Error(`${PACKAGES[name][0]} holds no ${name}; install it on PATH`);
  const libraries = join(home, `usr/lib/${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux-gnu`);
  return ["env", `LD_LIBRARY_PATH=${libraries}`, `LUA_PATH=${home}/usr/share/luajit-2.1.0-beta3/?.lua;;`, binary];
}

/** Returns the folder whose node_modules holds http-proxy-3. */
export function installHttpProxy(): string {
  const home = join(BENCH_CACHE, `http-proxy-3-${HTTP_PROXY_VERSION}`);
  if (existsSync(join(home, "node_modules/http-proxy-3"))) return home;
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, "package.json"), "{}");
  const install = ["install", "--prefix", home, "--silent", "--ignore-scripts", `http-proxy-3@${HTTP_PROXY_VERSION}`];
  execFileSync("npm", install, { cwd: home, stdio: "inherit" });
  return home;
}
