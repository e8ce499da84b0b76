import type { FieldPath } from "../schema/field-path.ts";

/** From wire text to an unsigned 64-bit number. */
export type HashFunction = (wireText: string, seed?: bigint) => bigint;

/** The function works once the resource at `at` has been accepted. */
export function loadXxHash(at: FieldPath): HashFunction {
  let loaded: (wireText: string, seed: bigint) => bigint = () => {
    throw new Error("xxHash is used before it has loaded");
  };
  at.waitFor(
    import("./xxhash-instance.ts").then(async ({ xxHash64 }) => {
      loaded = await xxHash64;
    }),
  );
  return (wireText, seed = 0n) => loaded(wireText, seed);
}

const MURMUR_FACTOR = 0xc6a4a7935bd1e995n;
const MURMUR_SEED = 0xc70f6907n;

const scramble = (value: bigint): bigint => BigInt.asUintN(64, value * MURMUR_FACTOR);
const fold = (value: bigint): bigint => value ^ (value >> 47n);

/** The 64-bit MurmurHash2, with the seed of GNU's `std::hash`. */
export function murmurHash2(wireText: string, seed = MURMUR_SEED): bigint {
  const { length } = wireText;
  const padded = Buffer.alloc(length + 8);
  padded.write(wireText, "latin1");
  let hash = seed ^ scramble(BigInt(length));
  for (let at = 0; at < length; at += 8) {
    const word = padded.readBigUInt64LE(at);
    hash = scramble(hash ^ (at + 8 <= length ? scramble(fold(scramble(word))) : word));
  }
  return fold(scramble(fold(hash)));
}
