import { createHash } from "node:crypto";

/** The large body repeats this. Its length is prime, so a lost or repeated chunk shifts all that follows. */
export const PATTERN = createHash("shake256", { outputLength: 1_000_003 }).update("soak").digest();
