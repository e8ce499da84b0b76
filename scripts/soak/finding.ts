/** What one part of the soak measured. The run fails if any part has a miss. */
export interface Finding {
  title: string;
  /** Markdown blocks. */
  figures: string[];
  misses: string[];
}

export const count = (value: number): string => Math.round(value).toLocaleString("en-US");
