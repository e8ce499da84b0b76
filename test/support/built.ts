import { join } from "node:path";
import { inject } from "vitest";

export const BUILT = inject("builtPackage");
export const CLI = join(BUILT, "dist/cli/main.js");
