/** Each block with this label, from its first line to its last. One that is cut short runs to the end of the text. */
export function pemBlocks(text: string, label: "CERTIFICATE" | "X509 CRL"): string[] {
  const begin = `-----BEGIN ${label}-----`;
  const end = `-----END ${label}-----`;
  return text
    .split(begin)
    .slice(1)
    .map((rest) => `${begin}${rest.includes(end) ? rest.slice(0, rest.indexOf(end) + end.length) : rest}\n`);
}
