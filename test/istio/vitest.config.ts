import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    name: "istio",
    include: ["test/istio/*.test.ts"],
    globalSetup: "test/istio/support/require-isolation.ts",
    // Istio's ports are fixed.
    fileParallelism: false,
    testTimeout: 90_000,
    hookTimeout: 90_000,
  },
});
