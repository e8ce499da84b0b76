/** Undefined unless the text is base64 in its one canonical spelling, with or without its padding. */
export function decodeBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, "base64");
  const canonical = bytes.toString("base64");
  return canonical === text.padEnd(canonical.length, "=") ? bytes : undefined;
}
