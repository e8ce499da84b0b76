import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (file: string): string => fileURLToPath(new URL(`src/${file}`, import.meta.url));

export default defineConfig({
  test: {
    maxWorkers: "100%",
    projects: [
      {
        test: {
          name: "unit",
          // The source has no module-level state, and loading it again for each file would take longer than the tests.
          isolate: false,
          alias: { "nuncio/testing": source("testing.ts"), nuncio: source("index.ts") },
          include: ["test/**/*.test.ts"],
          exclude: ["test/interop/**", "test/istio/**"],
          globalSetup: "test/support/build-package.ts",
          testTimeout: 30_000,
          hookTimeout: 30_000,
        },
      },
      {
        test: {
          name: "unit-node-codec",
          isolate: false,
          include: [
            "test/proxy/*.test.ts",
            "test/upstream/{http1,pool}.test.ts",
            "test/tls/{upstream,upstream-choice,downstream}.test.ts",
          ],
          provide: { http1Codec: "node" },
          testTimeout: 30_000,
          hookTimeout: 30_000,
        },
      },
      {
        test: {
          name: "interop",
          include: ["test/interop/**/*.test.ts"],
          exclude: ["test/interop/differential/**"],
          globalSetup: "test/interop/support/global-setup.ts",
          fileParallelism: false,
          testTimeout: 180_000,
          hookTimeout: 600_000,
        },
      },
      {
        test: {
          name: "differential",
          include: ["test/interop/differential/*.test.ts"],
          globalSetup: "test/interop/differential/global-setup.ts",
          fileParallelism: false,
          testTimeout: 90_000,
          hookTimeout: 90_000,
        },
      },
      {
        test: {
          name: "differential-node-codec",
          include: ["test/interop/differential/*.test.ts"],
          globalSetup: "test/interop/differential/global-setup.ts",
          provide: { http1Codec: "node", onlyCases: "http1-" },
          fileParallelism: false,
          testTimeout: 90_000,
          hookTimeout: 90_000,
        },
      },
    ],
  },
});
