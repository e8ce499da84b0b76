export { type FilterTest, type FilterTestOptions, testFilter } from "./sdk/filter-test.ts";
export type { FakeCluster, FakeResponse, SeenRequest, TestRequest, TestResponse } from "./sdk/test-messages.ts";
