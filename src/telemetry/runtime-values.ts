import type { Fraction } from "../match/fraction.ts";

/** What a key can be read as. A word is none of these, and still hides the layers below. */
export interface RuntimeValue {
  /** As the admin port shows it. */
  readonly text?: string;
  readonly flag?: boolean;
  readonly integer?: number;
  readonly real?: number;
  readonly fraction?: Fraction;
}

/** A key without a value takes back what earlier layers gave it. */
export type RuntimeLayer = ReadonlyMap<string, RuntimeValue | undefined>;

/** The values behind every `runtime_key`, which requests read as they go. */
export class RuntimeValues {
  layers: readonly RuntimeLayer[] = [];
  private values = new Map<string, RuntimeValue>();

  get empty(): boolean {
    return this.values.size === 0;
  }

  flag(key: string | undefined): boolean | undefined {
    return key ? this.values.get(key)?.flag : undefined;
  }

  integer(key: string | undefined): number | undefined {
    return key ? this.values.get(key)?.integer : undefined;
  }

  real(key: string | undefined): number | undefined {
    return key ? this.values.get(key)?.real : undefined;
  }

  fraction(key: string | undefined): Fraction | undefined {
    return key ? this.values.get(key)?.fraction : undefined;
  }

  /** From 0 to 1, so that `random() < chance` draws it. */
  chance(key: string | undefined): number | undefined {
    const fraction = this.fraction(key);
    return fraction && Math.min(1, fraction.numerator / fraction.denominator);
  }

  /** Later layers win. */
  setLayers(layers: readonly RuntimeLayer[]): void {
    this.layers = layers;
    this.values = new Map();
    for (const layer of layers) {
      for (const [key, value] of layer) {
        if (value === undefined) this.values.delete(key);
        else this.values.set(key, value);
      }
    }
  }
}
