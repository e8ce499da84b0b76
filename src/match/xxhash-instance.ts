// Loaded on first use. Being a module, it gives every resource the same WebAssembly instance.
import xxhash from "xxhash-wasm";

const scratch = Buffer.allocUnsafeSlow(256);

export const xxHash64 = xxhash().then(({ h64Raw }) => (wireText: string, seed: bigint): bigint => {
  if (wireText.length > scratch.length) return h64Raw(Buffer.from(wireText, "latin1"), seed);
  return h64Raw(scratch.subarray(0, scratch.write(wireText, "latin1")), seed);
});
