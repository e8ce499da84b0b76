/** Gives the next of a fixed group of things. Undefined if the group is empty. */
export interface Picker<T> {
  pick(): T | undefined;
}

export const NOTHING: Picker<never> = Object.freeze({ pick: (): undefined => undefined });
