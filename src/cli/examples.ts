/** The end of a command's help, from pairs of a purpose and a command line. */
export function examples(...pairs: readonly (readonly [purpose: string, line: string])[]): string {
  return `\nExamples:\n${pairs.map(([purpose, line]) => `  # ${purpose}\n  ${line}`).join("\n\n")}`;
}
